import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DIST } from '../util/dist';

/** The exports of assembly/algebra.ts, which says what each does. */
interface Algebra {
  memory: { buffer: ArrayBuffer; grow(pages: number): number };
  sumColumns(matrix: number, rows: number, stride: number, sums: number): number;
  packPanels(matrix: number, rows: number, stride: number, scale: number, shift: number, panels: number): void;
  addScatter(panels: number, count: number, rows: number, squares: number): void;
  multiply(matrix: number, rows: number, depth: number, panels: number, count: number, product: number): void;
  reduceRow(
    ...args: [
      row: number,
      size: number,
      u: number,
      ui: number,
      w: number,
      wi: number,
      v: number,
      vi: number,
      product: number,
    ]
  ): number;
  reflect(x: number, u: number, size: number): void;
  rotate(x: number, size: number, cosine: number, sine: number): void;
}

// TypeScript declares WebAssembly only with the browser's library.
declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object) => { exports: Algebra };
};

/** The columns in a panel, the form in which the kernel reads a matrix. */
export const PANEL = 8;
const PAGE_BYTES = 65_536;
const CACHE_LINE_BYTES = 64;

let loaded: Algebra | undefined;

export function roundUp(value: number, multiple: number): number {
  return Math.ceil(value / multiple) * multiple;
}

/**
 * The kernel, and arrays of zeros in its memory with these lengths; `byteOffset` is an array's address. A thread has
 * one memory, so they last until its next call.
 */
export function workspace<Single extends string = never, Double extends string = never>(lengths: {
  float32?: Record<Single, number>;
  float64?: Record<Double, number>;
}): { kernel: Algebra } & Record<Single, Float32Array> & Record<Double, Float64Array> {
  loaded ??= new WebAssembly.Instance(new WebAssembly.Module(readFileSync(join(DIST, 'kernels/algebra.wasm')))).exports;
  const { memory } = loaded;

  let end = 0;
  const place = (Type: Float32ArrayConstructor | Float64ArrayConstructor, wanted: Record<string, number> = {}) =>
    Object.entries(wanted).map(([name, length]) => {
      const start = end;
      end += roundUp(length * Type.BYTES_PER_ELEMENT, CACHE_LINE_BYTES);
      return () => [name, new Type(memory.buffer, start, length).fill(0)];
    });
  const arrays = [...place(Float32Array, lengths.float32), ...place(Float64Array, lengths.float64)];
  if (end > memory.buffer.byteLength) memory.grow(Math.ceil((end - memory.buffer.byteLength) / PAGE_BYTES));
  return { kernel: loaded, ...Object.fromEntries(arrays.map((make) => make())) };
}
