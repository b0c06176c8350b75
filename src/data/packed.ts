// Vectors that are stored as bytes. Bytes never say what numbers they hold, so a reading is only ever plausible.

import { PACKINGS, type Packing } from '../job/sinks';
import { halvesToFloats } from './half';

export const PACKED_BYTES: Record<Packing, number> = { float16: 2, float32: 4, float64: 8 };

type Numbers = Float32Array | Float64Array;

/** Enough numbers to tell, however large the sample is. */
const MAX_EXAMINED = 20_000;

/** The length of `bytes` must be a multiple of the packing's. */
export function unpack(bytes: Uint8Array, packing: Packing): Numbers {
  // Copied, because typed arrays must be aligned.
  const { buffer } = new Uint8Array(bytes);
  if (packing === 'float16') return halvesToFloats('Float16Vector', new Uint16Array(buffer));
  return packing === 'float32' ? new Float32Array(buffer) : new Float64Array(buffer);
}

/** The packings under which these values, all of one length, are the numbers of vectors. A UUID or a hash has none. */
export function plausiblePackings(values: Uint8Array[]): Packing[] {
  const length = values[0]?.length ?? 0;
  const examined = values.filter((bytes) => bytes.some(Boolean)).slice(0, Math.ceil((4 * MAX_EXAMINED) / length));
  const fitting = PACKINGS.filter((packing) => length % PACKED_BYTES[packing] === 0 && length > PACKED_BYTES[packing]);
  const read = (packing: Packing) => examined.map((bytes) => unpack(bytes, packing));
  if (examined.length === 0) return fitting.filter((packing) => packing === 'float32');

  const sane = fitting.filter(
    (packing) => areVectors(read(packing)) && !(packing === 'float16' && isNoise(read(packing))),
  );
  // Half of the bits of a wider number are noise or zero, which a narrower reading shows in every other place.
  const plausible = sane.filter((packing) => packing === 'float64' || !alternates(read(packing), packing));
  if (!plausible.includes('float32')) return plausible.length > 0 ? plausible : sane;
  const isTyped = read('float32').every((row) => row.every((value) => Math.fround(+value.toPrecision(4)) === value));
  return plausible.filter((packing) => packing === 'float32' || (packing === 'float16' && !isTyped));
}

/** All rows but a fifth have finite numbers of a usual size. Some real models do have a few as small as 1e-33. */
function areVectors(rows: Numbers[]): boolean {
  const isSane = (row: Numbers) => {
    const sizes = sizesOf([row]);
    const tiny = sizes.filter((size) => size < 1e-12).length;
    return row.every((value) => Math.abs(value) < 1e9) && tiny <= row.length / 10 && median(sizes) > 1e-5;
  };
  const sane = rows.filter(isSane).length;
  return sane > rows.length / 2 && rows.length - sane <= Math.max(1, rows.length / 5);
}

/** Nearly any two bytes are a finite float16, but random ones spread over all of its range. */
function isNoise(rows: Numbers[]): boolean {
  const sizes = sizesOf(rows);
  return sizes[Math.floor(0.9 * sizes.length)]! > 30 * median(sizes);
}

function alternates(rows: Numbers[], packing: Packing): boolean {
  const [even = [], odd = []] = [0, 1].map((parity) =>
    sizesOf(rows.map((row) => row.filter((_, at) => at % 2 === parity))),
  );
  // A few zeros in the even places may well be meant, as in [0, 1].
  if (even.length === 0) return packing === 'float16' || odd.length > 2;
  if (packing === 'float32') return false;
  const ratio = median(even) / median(odd);
  return !(ratio > 1 / 4 && ratio < 4) || even.at(-1)! > 50 * odd.at(-1)!;
}

/** The magnitudes other than zero, in rising order. */
function sizesOf(rows: Numbers[]): number[] {
  return rows
    .flatMap((row) => Array.from(row, Math.abs))
    .filter((size) => size > 0)
    .sort((a, b) => a - b);
}

function median(sorted: number[]): number {
  return sorted[sorted.length >> 1] ?? 0;
}
