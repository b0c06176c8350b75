import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { Connections } from '../../src/config/connections';
import { dataOf } from '../../src/data/batches';
import { jsonWriter, parseJson } from '../../src/data/json';
import { sourceSchema } from '../../src/job/sources';
import { openSource } from '../../src/sources';
import { DirectoryStore } from '../../src/storage/directory';
import { throughJson } from './source-suite';

/** A folder that is removed when the test ends. */
export function testFolder() {
  const path = mkdtempSync(join(tmpdir(), 'source-'));
  onTestFinished(() => rmSync(path, { recursive: true, force: true }));
  return path;
}

/** Drives a source as a job does: opened anew for each step, with only JSON passed between the steps. */
export function sourceIn(specs, spec, signal = new AbortController().signal) {
  const connections = new Connections(specs);
  onTestFinished(() => connections.close());
  const open = () => openSource(sourceSchema.parse(spec), { connections, signal });

  const describe = (sync?) => open().describe(sync && { deletes: false, maxDeleteShare: 0.2, ...throughJson(sync) });

  /** `lines` has each row as exact JSON text, and `rows` has it parsed. */
  async function read(description, chunkRows = 100) {
    const scratch = new DirectoryStore(testFolder(), signal);
    const pinned = { ...description, snapshot: throughJson(description.snapshot) };
    const { chunks } = await open().split(pinned, chunkRows, scratch);
    const lines: string[] = [];
    for (const { part } of throughJson(chunks)) {
      for await (const batch of open().read(pinned, part, scratch)) {
        const writers = pinned.columns.map((column) => [column.name, jsonWriter(column, dataOf(batch, column.name))]);
        for (let row = 0; row < batch.numRows; row++) {
          lines.push(`{${writers.map(([name, write]) => `${JSON.stringify(name)}:${write(row)}`)}}`);
        }
      }
    }
    const rows = lines.map(parseJson) as Record<string, unknown>[];
    return { description, chunks, lines, rows, ids: rows.map((row) => row.id), ...description.sync };
  }

  return {
    describe,
    read,
    run: async ({ chunkRows = 100, sync = undefined } = {}) => read(await describe(sync), chunkRows),
  };
}
