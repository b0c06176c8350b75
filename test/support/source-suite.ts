import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Connections } from '../../src/config/connections';
import { BATCH_BYTES, batchBytes, dataOf, entriesOf, makeBatch } from '../../src/data/batches';
import { cast } from '../../src/data/cast';
import { arrowType, type Column } from '../../src/data/columns';
import { concatBatches } from '../../src/data/concat';
import { batchFromRows } from '../../src/data/from-rows';
import { valueReader } from '../../src/data/read';
import { sourceSchema } from '../../src/job/sources';
import { openSource } from '../../src/sources';
import { openStore } from '../../src/storage/open';

export type SuiteRow = { id: bigint; text: string; score: number; vec: number[] };

export const SUITE_COLUMNS: Column[] = [
  { name: 'id', type: 'Int64', nullable: false },
  { name: 'text', type: 'VarChar', nullable: false, maxLength: 65_535 },
  { name: 'score', type: 'Double', nullable: false },
  { name: 'vec', type: 'FloatVector', nullable: false, dim: 4 },
];

export const suiteBatch = (rows: SuiteRow[]) => batchFromRows(rows, SUITE_COLUMNS);

const TEXTS = ['red kettle', 'it\'s "quoted", \\ and `ticked`', 'two\nlines', 'café 茶 🫖'];

/** Every third id is beyond 2^53. */
function suiteRows(count: number, text = (index: number) => `${TEXTS[index % TEXTS.length]} ${index}`): SuiteRow[] {
  return Array.from({ length: count }, (_, index) => ({
    id: index % 3 === 0 ? 2n ** 62n + BigInt(index) : BigInt(index - 5),
    text: text(index),
    score: index + 0.1,
    vec: [index + 0.5, -1.25, 0.375, 3],
  }));
}

export const throughJson = (value) => JSON.parse(JSON.stringify(value));

/** A batch's rows as plain objects, with lists and vectors as arrays. */
export function plainRows(batch, columns: Column[]): Record<string, unknown>[] {
  const readers = columns.map((column) => [column.name, valueReader(column, dataOf(batch, column.name))] as const);
  const plain = (value) => (ArrayBuffer.isView(value) ? Array.from(value as Uint8Array) : value);
  return Array.from({ length: batch.numRows }, (_, row) =>
    Object.fromEntries(readers.map(([name, read]) => [name, plain(read(row))])),
  );
}

/** Describes and splits a source as the engine does: each step on a new source, with only JSON passed between. */
export async function planSource(
  spec,
  specs = {},
  { chunkRows = 1000, sync = undefined, rejects = undefined, sources = undefined, floatVectors = undefined } = {},
) {
  const path = mkdtempSync(join(tmpdir(), 'temporal-milvus-scratch-'));
  const connections = new Connections(specs);
  const stop = new AbortController();
  onTestFinished(async () => {
    stop.abort();
    await connections.close();
    rmSync(path, { recursive: true, force: true });
  });
  const scratch = openStore(new Connections({ scratch: { type: 'directory', path } }), 'scratch', stop.signal);
  const open = (signal = stop.signal) => openSource(sourceSchema.parse(spec), { connections, signal, sources });
  const stored = ({ sample, ...rest }) => ({ ...throughJson(rest), sample });

  const first = stored(await open().describe(sync));
  const split = await open().split({ ...first, floatVectors }, chunkRows, scratch, rejects && (async () => {}));
  const description = split.description ? stored(split.description) : first;
  const chunks = throughJson(split.chunks);
  const read = (chunk, signal?: AbortSignal) =>
    open(signal).read(description, chunk.part, scratch, rejects && ((row) => rejects.push(row)));
  const batches = async (some = chunks.filter((chunk) => !chunk.keysOnly)) => {
    const all = [];
    for (const chunk of some) for await (const batch of read(chunk)) all.push(batch);
    return all;
  };
  const rows = async (some?) => (await batches(some)).flatMap((batch) => plainRows(batch, description.columns));
  return { description, chunks, open, read, batches, rows };
}

interface Subject {
  /** Puts the rows where the source finds them, and gives its spec. A column may have any type that casts to ours. */
  store(rows: SuiteRow[]): unknown;
  /** The specs of the connections that it needs. */
  connections?(): object;
  /** The plugin's `sources`. */
  sources?: object;
  /** Set for a source that cannot hold the 64 MB of the test of memory. */
  small?: boolean;
}

/** The behaviours that the engine relies on in every source. */
export function sourceSuite(name: string, { store, connections, sources, small }: Subject) {
  const plan = async (rows: SuiteRow[], chunkRows: number) =>
    planSource(await store(rows), connections?.(), { chunkRows, sources });

  describe(`${name}, like every source,`, () => {
    test('gives every row once, unchanged, whatever the size of the chunks', async () => {
      const rows = suiteRows(30);
      const spec = await store(rows);
      for (const chunkRows of [1, 7, 30, 1000]) {
        const source = await planSource(spec, connections?.(), { chunkRows, sources });
        const found = asSuiteRows(concatBatches(await source.batches()), source.description.columns);
        expect(byId(found), `chunks of ${chunkRows}`).toEqual(byId(rows));
      }
    });

    test('gives the same rows in the same order when a chunk is read again, even twice at once', async () => {
      const source = await plan(suiteRows(50), 20);
      for (const chunk of source.chunks.toReversed()) {
        const first = await source.rows([chunk]);
        expect(await Promise.all([source.rows([chunk]), source.rows([chunk])])).toEqual([first, first]);
      }
      expect(await source.rows()).toHaveLength(50);
    });

    test('holds exactly the described columns and Arrow types, in its sample and in every batch', async () => {
      const { description, batches } = await plan(suiteRows(250), 100);
      const { sample, columns, key } = description;
      const typesOf = (batch) => entriesOf(batch).map(([column, data]) => [column, String(data.type)]);
      for (const batch of [sample, ...(await batches())]) {
        expect(typesOf(batch)).toEqual(columns.map((column) => [column.name, String(arrowType(column))]));
      }
      expect(sample.numRows).toBeGreaterThan(0);
      expect(columns.map((column) => column.name)).toEqual(expect.arrayContaining(key));
    });

    test('gives no rows and no error for empty input', async () => {
      const source = await plan([], 10);
      expect(source.description.sample.numRows).toBe(0);
      expect(await source.rows()).toEqual([]);
    });

    test.skipIf(small)('reads a large chunk lazily, in batches of bounded size', async () => {
      const [count, textBytes] = [1600, 40_000];
      const source = await plan(
        suiteRows(count, (index) => String(index).padEnd(textBytes, ' tea')),
        count,
      );
      const before = await heldBytes();
      let [rows, batches] = [0, 0];
      for (const chunk of source.chunks) {
        for await (const batch of source.read(chunk)) {
          // The first batch may be a small file's, which says little of the rest.
          if (++batches <= 3) expect((await heldBytes()) - before).toBeLessThan(0.75 * count * textBytes);
          expect(batchBytes(batch)).toBeLessThanOrEqual(2 * BATCH_BYTES);
          rows += batch.numRows;
        }
      }
      expect(rows).toBe(count);
    });
  });
}

function asSuiteRows(batch, columns: Column[]) {
  const entries = SUITE_COLUMNS.map((to) => {
    const { data, bad } = cast(dataOf(batch, to.name), columns.find((column) => column.name === to.name)!, to);
    expect(bad).toEqual([]);
    return [to.name, data] as const;
  });
  return plainRows(makeBatch(entries), SUITE_COLUMNS);
}

function byId(rows) {
  return rows.toSorted((a, b) => (a.id < b.id ? -1 : 1));
}

/** What this thread holds once reading ahead has stopped and dead buffers, which outlive a collection, are freed. */
async function heldBytes() {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const readings = [];
  for (;;) {
    collect();
    // Not `arrayBuffers`, which counts a buffer for the thread that made it, whichever holds it now.
    const { heapUsed, external } = process.memoryUsage();
    const last = readings.slice(-3);
    const held = heapUsed + external;
    if (last.length === 3 && last.every((each) => Math.abs(each - held) < 1e6)) return held;
    readings.push(held);
    await sleep(100);
  }
}
