// Vectors that were written as text are most of their file, and `JSON.parse` takes several times as long over them.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DIST } from '../util/dist';

/** The exports of kernels/assembly/decimals.ts. */
interface Kernel {
  memory: { buffer: ArrayBuffer };
  isRespelled: { value: number };
  parseList(start: number, end: number, out: number): number;
}

declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object, imports: object) => { exports: Kernel };
};

const POWERS = 64;
const MAX_LENGTH = 256 * 1024;
/** Addresses in the kernel's memory. */
const TEXT = 16 * POWERS;
const OUT = TEXT + MAX_LENGTH + 8;

let loaded: { kernel: Kernel; bytes: Buffer } | undefined;

/**
 * What `JSON.parse` gives for a list of numbers. Any other text gives nothing, as does a list that is empty, very long
 * or over several lines. `isRespelled` says that a number was written as 1.0 or 1e3, or with 16 or more whole digits.
 */
export function parseDecimalList(text: string): { values: Float64Array; isRespelled: boolean } | undefined {
  if (text.length > MAX_LENGTH) return undefined;
  loaded ??= load();
  const { kernel, bytes } = loaded;
  if (bytes.write(text, TEXT, MAX_LENGTH) !== text.length) return undefined;
  bytes[TEXT + text.length] = 0;
  const count = kernel.parseList(TEXT, TEXT + text.length, OUT);
  if (count === 0) return undefined;
  return { values: new Float64Array(bytes.buffer, OUT, count).slice(), isRespelled: kernel.isRespelled.value !== 0 };
}

function load() {
  const module = new WebAssembly.Module(readFileSync(join(DIST, 'kernels', 'decimals.wasm')));
  const slowly = (start: number, end: number): number => Number(bytes.toString('latin1', start, end));
  const kernel = new WebAssembly.Instance(module, { decimals: { slowly } }).exports;
  const bytes = Buffer.from(kernel.memory.buffer);
  for (let places = 0; places < POWERS; places++) {
    const power = (1n << 400n) / 10n ** BigInt(places);
    const spare = BigInt(power.toString(2).length - 64);
    bytes.writeBigUInt64LE(power >> spare, 16 * places);
    bytes.writeBigInt64LE(spare - 400n, 16 * places + 8);
  }
  return { kernel, bytes };
}
