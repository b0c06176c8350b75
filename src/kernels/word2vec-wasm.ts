import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DIST } from '../util/dist';

declare const WebAssembly: {
  Memory: new (pages: { initial: number; maximum: number; shared: true }) => Machine['memory'];
  Module: new (code: Uint8Array) => object;
  Instance: new (module: object, imports: object) => { exports: Kernel };
};

/** The exports of assembly/word2vec.ts. */
export interface Kernel {
  attach(...layout: number[]): void;
  randomise(dim: number, seed: number): void;
  train(start: number, end: number, rate: number, seed: number): void;
  addRow(target: number, source: number, bytes: number): void;
}

/** Compiled code and its memory, both of which pass to other threads without a copy. */
export interface Machine {
  module: object;
  memory: { buffer: SharedArrayBuffer };
}

const PAGE_BYTES = 65_536;

export function createMachine(bytes: number): Machine {
  const pages = Math.ceil(bytes / PAGE_BYTES);
  return {
    module: new WebAssembly.Module(readFileSync(join(DIST, 'kernels', 'word2vec.wasm'))),
    memory: new WebAssembly.Memory({ initial: pages, maximum: pages, shared: true }),
  };
}

export function instantiate({ module, memory }: Machine): Kernel {
  return new WebAssembly.Instance(module, { env: { memory } }).exports;
}
