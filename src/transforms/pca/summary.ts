import { viewAs } from '../../data/bytes';
import { packBundle, unpackBundle } from '../../formats/bundle';
import { addMoments, type Moments, type momentsOf, noMoments } from '../../kernels/moments';
import { runInThread } from '../../kernels/threads';
import type { Summaries } from '../transform';
import { VectorSample } from './sample';

export interface Summary {
  moments: Moments;
  /** The vectors on which recall is measured. */
  sample: Float32Array;
}

const FORMAT = { kind: 'pca summary', version: 1 };
const CHUNK_SAMPLE_BYTES = 6 * 1024 * 1024;
const SAMPLE_BYTES = 64 * 1024 * 1024;
/** A task answers with dim² / 2 numbers whatever it was given, so it is given enough rows to be worth that. */
const MIN_TASK_ROWS = 4096;
const MIN_TASK_NUMBERS = 2 ** 20;

/** One chunk's summary. While a thread works on one piece of it, the next is read. */
export async function summarise(
  vectors: AsyncIterable<Float32Array>,
  dim: number,
  signal: AbortSignal,
): Promise<Uint8Array> {
  const moments = noMoments(dim);
  const sample = new VectorSample(dim, CHUNK_SAMPLE_BYTES);
  let working: Promise<void> | undefined;

  for await (const values of inPieces(vectors, Math.max(MIN_TASK_ROWS, Math.ceil(MIN_TASK_NUMBERS / dim)) * dim)) {
    sample.add(values);
    await working;
    const options = { transfer: [values.buffer], signal };
    working = runInThread<typeof momentsOf>('kernels/moments', 'momentsOf', { values, dim }, options).then((part) =>
      addMoments(moments, part),
    );
    // If reading fails first, nothing is left to await this.
    working.catch(() => {});
  }
  await working;
  return packSummary({ moments, sample: sample.values() });
}

export function packSummary({ moments, sample }: Summary): Uint8Array {
  return packBundle(FORMAT, { count: moments.count }, [moments.mean, moments.scatter, sample]);
}

export async function mergeSummaries(
  summaries: Summaries,
  dim: number,
  onMerged: (count: number) => void,
): Promise<Summary> {
  const moments = noMoments(dim);
  const sample = new VectorSample(dim, SAMPLE_BYTES);
  for (let chunk = 0; chunk < summaries.count; chunk++) {
    const file = await summaries.read(chunk);
    const { meta, sections } = unpackBundle<{ count: number }>(FORMAT, file, `The PCA summary of chunk ${chunk}`);
    addMoments(moments, {
      count: meta.count,
      mean: viewAs(Float64Array, sections[0]!),
      scatter: viewAs(Float64Array, sections[1]!),
    });
    sample.add(viewAs(Float32Array, sections[2]!));
    onMerged(chunk + 1);
  }
  return { moments, sample: sample.values() };
}

/** The same numbers in new buffers of `length`, so that the result does not depend on how a source cut its batches. */
async function* inPieces(parts: AsyncIterable<Float32Array>, length: number): AsyncIterable<Float32Array<ArrayBuffer>> {
  let piece = new Float32Array(length);
  let filled = 0;
  for await (let part of parts) {
    while (part.length > 0) {
      const taken = part.subarray(0, length - filled);
      piece.set(taken, filled);
      filled += taken.length;
      part = part.subarray(taken.length);
      if (filled < length) continue;
      yield piece;
      piece = new Float32Array(length);
      filled = 0;
    }
  }
  if (filled > 0) yield piece.subarray(0, filled);
}
