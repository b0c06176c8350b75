import { JobError } from '../../job/errors';
import type { ModelSpec } from '../../job/models';
import type { TransformContext } from '../transform';
import type { Model } from './model';
import { EmbeddingService } from './openai-service';
import { type CostlyModel, PROBE_TEXT, payOnce, probeDimension } from './pay-once';

const TEXTS_PER_REQUEST = 256;
/** OpenAI takes 300,000 tokens in a request, and a token is at least a byte. */
const BYTES_PER_REQUEST = 300_000;
const REFUSALS_BEFORE_DOUBT = 3;

export function openaiModel(spec: ModelSpec<'openai'>, { connections, signal }: TransformContext): Model {
  const connection = connections.find(spec.connection, 'openai');
  const service = connections.client(
    JSON.stringify(['openai', connection.name, spec.name, spec.dim]),
    () => new EmbeddingService(connection, spec),
  );
  const mostTexts = connection.batchSize ?? TEXTS_PER_REQUEST;
  let limit = mostTexts;

  const costly: CostlyModel = {
    label: service.label,
    // Services refuse a request that is too large and one that holds a bad text alike. Halving finds out which it was.
    async *ask(all) {
      let refusalsInARow = 0;
      for (let start = 0; start < all.length; ) {
        const texts = withinBytes(all.slice(start, start + limit));
        const reply = await service.embed(texts, signal);
        if ('vectors' in reply) {
          yield { texts, ...reply };
          refusalsInARow = 0;
          start += texts.length;
        } else if (texts.length > 1) {
          limit = Math.ceil(texts.length / 2);
        } else {
          if (++refusalsInARow === REFUSALS_BEFORE_DOUBT) await checkThatTextsAreToBlame(service, signal);
          yield { text: texts[0]!, refusal: `was refused by the embedding service: ${reply.refusal}` };
          limit = mostTexts;
          start++;
        }
      }
    },
  };

  return {
    async plan() {
      service.dim ??= await probeDimension(costly, spec.dim);
      const { queryPrefix = '', passagePrefix = '' } = spec;
      return { settings: { dim: service.dim, queryPrefix, passagePrefix } };
    },
    open: ({ dim }, scratch) => payOnce(costly, dim, scratch),
  };
}

function withinBytes(texts: string[]): string[] {
  let bytes = 0;
  return texts.filter((text, index) => {
    bytes += Buffer.byteLength(text);
    return index === 0 || bytes <= BYTES_PER_REQUEST;
  });
}

/** Keeps a service that has begun to refuse everything from making every row a bad one. */
async function checkThatTextsAreToBlame(service: EmbeddingService, signal: AbortSignal): Promise<void> {
  const reply = await service.embed([PROBE_TEXT], signal);
  if ('vectors' in reply) return;
  throw new JobError(
    'Refused',
    `${service.label} refuses every text: ${reply.refusal}. Fix that, then \`resume\` the job.`,
  );
}
