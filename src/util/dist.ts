import { join } from 'node:path';

/** Threads and WebAssembly need compiled files, also when this one runs from its source. */
export const DIST = join(__dirname, '..', '..', 'dist');
