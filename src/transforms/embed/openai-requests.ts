import { setTimeout as sleep } from 'node:timers/promises';
import { JobError } from '../../job/errors';
import { forEachYielding } from '../../util/for-each-yielding';
import { type EmbeddingService, type Refusal, ServerFailure, Throttled, type Vectors } from './openai-service';
import { type Answer, PROBE_TEXT } from './pay-once';
import { startOf, type TokenCounter, truncate } from './text-length';

const TEXTS_PER_REQUEST = 256;
/** OpenAI takes 300,000 tokens in a request, and a token is at least a byte. */
const BYTES_PER_REQUEST = 300_000;
const REFUSALS_BEFORE_DOUBT = 3;
const PAUSE_BEFORE_LAST_TRY_MS = 250;
const SHORTEST_CUT = 16;

/**
 * Cuts texts into requests that the service takes. It turns down a request that is too large and one that holds a bad
 * text alike, and halving finds out which it was.
 */
export class Requests {
  private readonly mostTexts: number;
  private size: number;

  constructor(
    private readonly service: EmbeddingService,
    private readonly signal: AbortSignal,
    /** Given when long texts are to be cut off. */
    private readonly counter?: TokenCounter,
  ) {
    this.mostTexts = service.connection.batchSize ?? TEXTS_PER_REQUEST;
    this.size = this.mostTexts;
  }

  async *ask(all: string[]): AsyncIterable<Answer> {
    const { counter } = this;
    const inputs = [...all];
    if (counter) await forEachYielding(all, (text, index) => (inputs[index] = truncate(text, counter)));
    let refusalsInARow = 0;
    // Requests that shrank to find a bad text grow back. Those that shrank for their size do not.
    let isGrowing = false;
    for (let start = 0; start < all.length; ) {
      const input = withinBytes(inputs.slice(start, start + this.size));
      const reply = await this.send(input);
      if ('vectors' in reply) {
        const texts = all.slice(start, start + input.length);
        yield { texts, ...reply, truncated: texts.filter((text, index) => text !== input[index]).length };
        if (isGrowing) this.size = Math.min(2 * this.size, this.mostTexts);
        refusalsInARow = 0;
        start += input.length;
      } else if (input.length > 1) {
        this.size = Math.ceil(input.length / 2);
        isGrowing = false;
      } else if (counter && reply.isTooLong && input[0]!.length > SHORTEST_CUT) {
        // The service counts more tokens than we did.
        inputs[start] = startOf(input[0]!, Math.floor(0.75 * input[0]!.length));
        isGrowing = true;
      } else {
        // A service that has begun to refuse everything must not make every row a bad one.
        if (++refusalsInARow % REFUSALS_BEFORE_DOUBT === 0) await this.probe();
        yield { text: all[start++]!, refusal: reasonFor(reply) };
        isGrowing = true;
      }
    }
  }

  /** An error that repeats while a short text passes is the request's own, and counts as a refusal. */
  private async send(texts: string[]): Promise<Vectors | Refusal> {
    for (let failures = 1; ; failures++) {
      try {
        return await this.service.embed(texts, this.signal);
      } catch (error) {
        const mayBeTooLarge = error instanceof Throttled && error.isRepeated && texts.length > 1;
        if (!mayBeTooLarge && !(error instanceof ServerFailure)) throw error;
        // Two tries in a row, so that a balancer with one broken server cannot give us that one every time.
        if (!mayBeTooLarge && failures === 1) continue;
        await this.probe();
        if (texts.length > 1 || failures > 2) return { answer: error.answer, isTooLong: false };
        await this.probe();
        await sleep(PAUSE_BEFORE_LAST_TRY_MS, undefined, { signal: this.signal });
      }
    }
  }

  /** Throws unless the service embeds a short text. */
  private async probe(): Promise<void> {
    const reply = await this.service.embed([PROBE_TEXT], this.signal);
    if ('vectors' in reply) return;
    throw new JobError(
      'Refused',
      `${this.service.label} refuses every text (${reply.answer}). Fix that, then \`resume\` the job.`,
    );
  }
}

function reasonFor({ answer, isTooLong }: Refusal): string {
  return isTooLong
    ? `is too long for the embedding service (${answer}). Put a \`split\` transform before \`embed\`, ` +
        "or set the model's `maxTokens` to embed only its start"
    : `was refused by the embedding service (${answer})`;
}

function withinBytes(texts: string[]): string[] {
  let bytes = 0;
  return texts.filter((text, index) => {
    bytes += Buffer.byteLength(text);
    return index === 0 || bytes <= BYTES_PER_REQUEST;
  });
}
