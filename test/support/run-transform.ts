import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { RecordBatch } from 'apache-arrow';
import { onTestFinished } from 'vitest';
import { Connections } from '../../src/config/connections';
import { sliceRows } from '../../src/data/batches';
import type { Column } from '../../src/data/columns';
import { batchFromRows } from '../../src/data/from-rows';
import { transformSchema } from '../../src/job/transforms';
import { openStore } from '../../src/storage/open';
import { openTransform } from '../../src/transforms';
import { piecesOf } from '../../src/transforms/transform';
import { collect } from './folders';

/** Columns by name, each a type or the rest of a column. */
export function columnsOf(types: Record<string, string | Partial<Column>>): Column[] {
  return Object.entries(types).map(
    ([name, type]) =>
      ({ name, nullable: false, origin: name, ...(typeof type === 'string' ? { type } : type) }) as Column,
  );
}

function valuesOf(batches: RecordBatch[], name: string) {
  return batches.flatMap((batch) => [...batch.getChild(name)!].map((value) => value?.toJSON?.() ?? value));
}

/** Takes one transform through a job's steps: plan, prepare, learn, plan again, and apply to each chunk. */
export async function runTransform(spec, columns: Column[], rows, options = {}) {
  const {
    chunkRows = 1000,
    sampleRows = 200,
    key = [],
    later = [],
    connections = {},
    ...extras
  } = options as Record<string, never>;
  const path = mkdtempSync(join(tmpdir(), 'transform-'));
  onTestFinished(() => rmSync(path, { recursive: true }));
  const context = {
    connections: new Connections({ scratch: { type: 'directory', path }, ...connections }),
    signal: new AbortController().signal,
    functions: {},
    notify() {},
    ...extras,
  };
  const scratch = openStore(context.connections, 'scratch', context.signal);
  const all = Array.isArray(rows) ? batchFromRows(rows, columns) : rows;
  const chunks = Array.from({ length: Math.ceil(all.numRows / chunkRows) }, (_, chunk) =>
    sliceRows(all, chunk * chunkRows, (chunk + 1) * chunkRows),
  );
  const input = { columns, key, keyIsUnique: key.length > 0 };

  const laterSpecs = (later as unknown[]).map((step) => transformSchema.parse(step));
  let transform = openTransform(transformSchema.parse(spec), context);
  const plan = async () => {
    const planned = await transform.plan(input, sliceRows(all, 0, sampleRows), laterSpecs);
    return { ...planned, settings: JSON.parse(JSON.stringify(planned.settings)) };
  };
  const firstPlan = await plan();
  let planned = firstPlan;
  await transform.prepare?.(planned.settings, scratch);

  let model: Uint8Array | undefined;
  const { learner } = transform;
  if (learner) {
    const read = (chunk: number) => learner.summarise(input, planned.settings, only(chunks[chunk]));
    model = await learner.learn(planned.settings, { count: chunks.length, read, onProgress() {} }, scratch);
    transform = openTransform(transformSchema.parse(spec), { ...context, loadModel: async (decode) => decode(model!) });
    planned = await plan();
  }

  const piecesOfChunk = async (chunk: RecordBatch) => {
    const apply = await transform.open(input, planned.settings, { job: scratch, chunk: scratch });
    return collect(piecesOf(await apply(chunk)));
  };
  const applied = (await Promise.all(chunks.map(piecesOfChunk))).flat();
  const batches = applied.map(({ batch }) => batch);
  return {
    ...planned,
    firstPlan,
    model,
    applied,
    batches,
    bad: applied.flatMap(({ bad = [] }) => bad),
    values: (name: string) => valuesOf(batches, name),
    column: (name: string) => planned.output.columns.find((column) => column.name === name),
    encode: async (query) => [...(await transform.encodeQuery!(planned.settings, query))],
  };
}

async function* only<Value>(value: Value) {
  yield value;
}
