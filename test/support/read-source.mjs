// Reads a whole source with the built package, in a process of its own, and prints what it read and its peak memory.
import { readFileSync } from 'node:fs';
import { Connections } from '../../dist/config/connections.js';
import { batchBytes } from '../../dist/data/batches.js';
import { openSource } from '../../dist/sources/index.js';
import { DirectoryStore } from '../../dist/storage/directory.js';

/** On Linux, `maxRSS` starts at what the parent held, and that process has run other test files. */
function peakKilobytes() {
  if (process.platform !== 'linux') return process.resourceUsage().maxRSS;
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1]);
}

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
console.log(JSON.stringify({ rows, bytes, peakBytes: peakKilobytes() * 1024 }));
