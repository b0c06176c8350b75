import { createHash } from 'node:crypto';
import { JobError } from '../../job/errors';
import type { Store } from '../../storage/store';
import { forEachYielding } from '../../util/for-each-yielding';
import type { TransformContext } from '../transform';
import { addUsage, type Embedded, NO_USAGE } from './model';
import { PaidVectors } from './paid-vectors';

/** A model that costs money or time. */
export interface CostlyModel {
  /** For messages: `The function "mine"`. */
  label: string;
  /** Answers for every text, in requests of any size and order. */
  ask(texts: string[]): AsyncIterable<Answer>;
}

export type Answer =
  | { texts: string[]; vectors: ArrayLike<number>[]; tokens: number; truncated?: number }
  | { text: string; refusal: string };

/** What is embedded to learn a model's dimension. */
export const PROBE_TEXT = 'probe';

const digest = (text: string) => createHash('sha256').update(text).digest('base64url').slice(0, 22);

/**
 * Embeds each distinct text of a chunk once. Every answer goes to `scratch` as it arrives, where the next attempt at
 * the chunk finds it, and counts it in its usage.
 */
export async function payOnce(
  model: CostlyModel,
  dim: number,
  scratch: Store | undefined,
  context: Pick<TransformContext, 'progress'>,
): Promise<(texts: string[]) => Promise<Embedded>> {
  const paid = scratch && new PaidVectors(scratch, dim);
  /** Why a text has no vector. These are not staged, since a later attempt may fare better. */
  const reasons = new Map<string, string>();
  let unreported = (await paid?.load()) ?? NO_USAGE;

  return async (texts) => {
    const keys = new Map<string, string>();
    /** The place in `vectors` of the first row with each text. */
    const slots = new Map<string, Float32Array>();
    const vectors = new Float32Array(texts.length * dim);
    await forEachYielding(texts, (text, row) => {
      if (keys.has(text)) return;
      const key = digest(text);
      keys.set(text, key);
      slots.set(key, vectors.subarray(row * dim, (row + 1) * dim));
    });
    const keyOf = (text: string) => keys.get(text)!;

    const wanted = [...keys.keys()].filter((text) => !paid?.has(keyOf(text)) && !reasons.has(keyOf(text)));
    await paid?.read(slots);
    for await (const answer of model.ask(wanted)) {
      if ('refusal' in answer) {
        reasons.set(keyOf(answer.text), answer.refusal);
        continue;
      }
      checkShape(model.label, answer.vectors, answer.texts.length, dim);
      const sound: string[] = [];
      for (const [row, key] of answer.texts.map(keyOf).entries()) {
        if (copyFinite(answer.vectors[row]!, slots.get(key)!)) sound.push(key);
        else reasons.set(key, 'got a vector from the model that holds NaN, an infinity or no number');
      }
      const usage = { texts: answer.texts.length, tokens: answer.tokens, truncated: answer.truncated };
      unreported = addUsage(unreported, usage);
      if (!paid || sound.length === 0) continue;
      await paid.write(sound, slots, usage);
      context.progress?.();
    }
    await paid?.merge(slots);

    const refused = new Map<number, string>();
    await forEachYielding(texts, (text, row) => {
      const key = keyOf(text);
      if (reasons.has(key)) return void refused.set(row, reasons.get(key)!);
      // Rows move up over the refused ones, so a later row with this text finds the vector where it has moved to.
      const place = vectors.subarray((row - refused.size) * dim, (row - refused.size + 1) * dim);
      place.set(slots.get(key)!);
      slots.set(key, place);
    });
    const usage = unreported;
    unreported = NO_USAGE;
    return { vectors: vectors.subarray(0, (texts.length - refused.size) * dim), refused, usage };
  };
}

/** Embeds one text to learn the length of the model's vectors, which must be `expected` where that is given. */
export async function probeDimension(model: CostlyModel, expected?: number): Promise<number> {
  let vectors: ArrayLike<number>[] = [];
  for await (const answer of model.ask([PROBE_TEXT])) {
    if ('vectors' in answer) vectors = answer.vectors;
    else throw new JobError('BadInput', `A one-word text ${answer.refusal}. Check the model's \`name\` and \`dim\`.`);
  }
  return checkShape(model.label, vectors, 1, expected);
}

function checkShape(label: string, vectors: ArrayLike<number>[], count: number, dim?: number): number {
  if (!Array.isArray(vectors) || vectors.length !== count) {
    const given = Array.isArray(vectors) ? `${vectors.length} vectors` : 'no list of vectors';
    throw new JobError('BadData', `${label} gave ${given} for ${count} texts. It must give one for each, in order.`);
  }
  for (const vector of vectors) {
    if (typeof vector !== 'object' || !vector?.length) {
      throw new JobError('BadData', `${label} gave something other than a vector. Each must be a list of numbers.`);
    }
    if (vector.length !== (dim ?? vector.length)) {
      throw new JobError(
        'BadData',
        `${label} gave a vector of ${vector.length} dimensions, not ${dim}. ` +
          "Correct the model's `dim`; if the model itself has changed, restart the workers and use `mode: replace`.",
      );
    }
  }
  return vectors[0]!.length;
}

function copyFinite(vector: ArrayLike<number>, target: Float32Array): boolean {
  for (let at = 0; at < vector.length; at++) {
    const value = vector[at];
    if (typeof value !== 'number' || !Number.isFinite(Math.fround(value))) return false;
    target[at] = value;
  }
  return true;
}
