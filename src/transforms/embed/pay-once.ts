import { createHash } from 'node:crypto';
import { viewAs } from '../../data/bytes';
import { packBundle, readBundle } from '../../formats/bundle';
import { JobError } from '../../job/errors';
import type { Store } from '../../storage/store';
import { forEachYielding } from '../../util/for-each-yielding';
import type { Embedded, Usage } from './model';

/** A model that costs money or time. */
export interface CostlyModel {
  /** For messages: `The function "mine"`. */
  label: string;
  /** Answers for every text, in requests of any size and order. */
  ask(texts: string[]): AsyncIterable<Answer>;
}

export type Answer =
  { texts: string[]; vectors: ArrayLike<number>[]; tokens: number } | { text: string; refusal: string };

/** What is embedded to learn a model's dimension. */
export const PROBE_TEXT = 'probe';

/** Sections: the texts' digests, one to a line, and their vectors. */
const FORMAT = { kind: 'embeddings', version: 1 };

const digest = (text: string) => createHash('sha256').update(text).digest('base64url').slice(0, 22);

/**
 * Embeds each distinct text of a chunk once. Every answer goes to `scratch` as it arrives, where the next attempt at
 * the chunk finds it, and counts it in its usage.
 */
export async function payOnce(
  model: CostlyModel,
  dim: number,
  scratch?: Store,
): Promise<(texts: string[]) => Promise<Embedded>> {
  /** A vector, or the reason why there is none. Reasons are not staged, since a later attempt may fare better. */
  const results = new Map<string, Float32Array | string>();
  let unreported: Usage = { texts: 0, tokens: 0 };

  function remember(keys: string[], vectors: Float32Array, usage: Usage) {
    for (const [row, key] of keys.entries()) results.set(key, vectors.subarray(row * dim, (row + 1) * dim));
    unreported.texts += usage.texts;
    unreported.tokens += usage.tokens;
  }

  async function accept(keys: string[], given: ArrayLike<number>[], tokens: number) {
    checkShape(model.label, given, keys.length, dim);
    const room = new Float32Array(keys.length * dim);
    const sound: string[] = [];
    for (const [row, key] of keys.entries()) {
      if (copyFinite(given[row]!, room, sound.length * dim)) sound.push(key);
      else results.set(key, 'got a vector from the model that holds NaN, an infinity or no number');
    }
    const vectors = room.subarray(0, sound.length * dim);
    const usage = { texts: keys.length, tokens };
    const lines = sound.map((key) => `${key}\n`).join('');
    await scratch?.write(digest(keys.join()), packBundle(FORMAT, usage, [Buffer.from(lines), vectors]));
    remember(sound, vectors, usage);
  }

  for await (const { key } of scratch?.list() ?? []) {
    const { meta, sections } = await readBundle<Usage>(FORMAT, scratch!, key);
    const [lines, vectors] = sections as [Uint8Array, Uint8Array];
    const keys = Buffer.from(lines).toString().split('\n').slice(0, -1);
    remember(keys, viewAs(Float32Array, vectors), meta);
  }

  return async (texts) => {
    const keys = new Map<string, string>();
    await forEachYielding(texts, (text) => keys.set(text, digest(text)));
    const keyOf = (text: string) => keys.get(text)!;

    const wanted = [...keys.keys()].filter((text) => !results.has(keyOf(text)));
    for await (const answer of model.ask(wanted)) {
      if ('refusal' in answer) results.set(keyOf(answer.text), answer.refusal);
      else await accept(answer.texts.map(keyOf), answer.vectors, answer.tokens);
    }

    const vectors = new Float32Array(texts.length * dim);
    const refused = new Map<number, string>();
    await forEachYielding(texts, (text, index) => {
      const result = results.get(keyOf(text))!;
      if (typeof result === 'string') refused.set(index, result);
      else vectors.set(result, (index - refused.size) * dim);
    });
    const usage = unreported;
    unreported = { texts: 0, tokens: 0 };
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

function copyFinite(vector: ArrayLike<number>, target: Float32Array, offset: number): boolean {
  for (let at = 0; at < vector.length; at++) {
    const value = vector[at];
    if (typeof value !== 'number' || !Number.isFinite(Math.fround(value))) return false;
    target[offset + at] = value;
  }
  return true;
}
