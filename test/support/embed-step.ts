import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { Connections } from '../../src/config/connections';
import { dataOf, flatValues } from '../../src/data/batches';
import { batchFromRows, columnsFromRows } from '../../src/data/from-rows';
import { transformSchema } from '../../src/job/transforms';
import { openStore } from '../../src/storage/open';
import { embedTransform } from '../../src/transforms/embed';

export function temporaryFolder() {
  const path = mkdtempSync(join(tmpdir(), 'temporal-milvus-embed-'));
  onTestFinished(() => rmSync(path, { recursive: true, force: true }));
  return path;
}

/** A worker's connections, with a folder of its own as `disk`. */
export function workerConnections(specs = {}) {
  const connections = new Connections({ disk: { type: 'directory', path: temporaryFolder() }, ...specs });
  onTestFinished(() => connections.close());
  return connections;
}

export const textBatch = (texts) => batchFromRows(rowsOf(texts), TEXT_COLUMNS);

const rowsOf = (texts) => texts.map((text, id) => ({ id, text }));
const TEXT_COLUMNS = columnsFromRows(rowsOf(['a', null]));

/** An embed step from `text` to `vec`, driven as the engine drives it. All its attempts are at one chunk. */
export function embedStep(model, { from = 'text', to = 'vec', columns = TEXT_COLUMNS, ...given } = {}) {
  const { signal } = new AbortController();
  const context = {
    connections: given.connections ?? workerConnections(),
    signal,
    functions: {},
    notify() {},
    ...given,
  };
  const transform = embedTransform(transformSchema.parse({ type: 'embed', from, to, model }), context);
  const input = { columns, key: ['id'], keyIsUnique: true };
  const disk = openStore(context.connections, 'disk', signal);
  const plan = (sample = batchFromRows([], columns)) => transform.plan(input, sample);

  async function attempt() {
    const { settings } = await plan();
    const apply = await transform.open(input, settings, { job: disk.folder('job'), chunk: disk.folder('chunk') });
    return async (batch) => {
      const applied = await apply(Array.isArray(batch) ? textBatch(batch) : batch);
      const values = flatValues(dataOf(applied.batch, to));
      const vectors = Array.from({ length: applied.batch.numRows }, (_, row) =>
        values.slice(row * settings.dim, (row + 1) * settings.dim),
      );
      return { ...applied, vectors, ids: [...applied.batch.getChild('id')].map(Number) };
    };
  }

  return {
    transform,
    context,
    input,
    disk,
    plan,
    attempt,
    run: async (batch) => (await attempt())(batch),
    query: async (query) => transform.encodeQuery((await plan()).settings, query),
  };
}

export function cosine(a, b) {
  return a.reduce((sum, value, at) => sum + value * b[at], 0) / Math.hypot(...a) / Math.hypot(...b);
}

/** Matches a `JobError`. */
export function permanent(kind, message) {
  return { name: 'JobError', kind, message: expect.stringMatching(message) };
}
