// Reads a whole source with the built package, in a process of its own, and prints what it read and its peak memory.
import { peakKB } from '../../bench/peak-memory.mjs';
import { Connections } from '../../dist/config/connections.js';
import { batchBytes } from '../../dist/data/batches.js';
import { openSource } from '../../dist/sources/index.js';
import { DirectoryStore } from '../../dist/storage/directory.js';

const { specs, spec, chunkRows, folder } = JSON.parse(process.argv[2]);
const { signal } = new AbortController();
const source = openSource(spec, { connections: new Connections(specs), signal });
const scratch = new DirectoryStore(folder, signal);

const description = await source.describe();
let [rows, bytes] = [0, 0];
for (const { part } of (await source.split(description, chunkRows, scratch)).chunks) {
  for await (const batch of source.read(description, part, scratch)) {
    rows += batch.numRows;
    bytes += batchBytes(batch);
  }
}
console.log(JSON.stringify({ rows, bytes, peakBytes: peakKB() * 1024 }));
