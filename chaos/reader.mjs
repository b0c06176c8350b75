// The independent reader: the official SDK, straight to Milvus.
import { setTimeout as sleep } from 'node:timers/promises';

const PATIENCE_MS = 180_000;
const TOLERANCE = 1e-4;

/** Tries until a server that is being restarted is back. */
export async function patiently(work) {
  for (const deadline = Date.now() + PATIENCE_MS; ; await sleep(1000)) {
    try {
      return await work();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

/** The SDK resolves with a failed status; this throws it. */
export async function ok(call) {
  const reply = await call;
  const status = reply.status ?? reply;
  if (status.error_code !== 'Success') throw new Error(status.reason);
  return reply;
}

export async function indexAndLoad(sdk, collection_name) {
  const { index_descriptions: indexes } = await sdk.describeIndex({ collection_name });
  if (indexes.length === 0) {
    await ok(sdk.createIndex({ collection_name, field_name: 'vec', index_type: 'FLAT', metric_type: 'L2' }));
  }
  await ok(sdk.loadCollection({ collection_name }));
  // A loaded collection shows the rows of a late import only after this.
  await ok(sdk.loadCollection({ collection_name, refresh: true }));
  const progress = () => ok(sdk.getLoadingProgress({ collection_name }));
  for (let looks = 0; Number((await progress()).refresh_progress) < 100; looks++) {
    if (looks === 300) throw new Error(`${collection_name} does not load.`);
    await sleep(200);
  }
}

/** Every row, and `count(*)`, which unlike a query shows a key that is stored twice. */
export async function readCollection(sdk, collection_name) {
  if (!(await ok(sdk.hasCollection({ collection_name }))).value) return { rows: [], count: 0 };
  await indexAndLoad(sdk, collection_name);
  const query = (options) => ok(sdk.query({ collection_name, consistency_level: 'Strong', ...options }));
  // Negative ids are those of another client's rows.
  const { data: rows } = await query({ filter: 'id >= 0', output_fields: ['*'] });
  const { data } = await query({ filter: 'id >= 0', output_fields: ['count(*)'] });
  return { rows, count: Number(data[0]['count(*)']) };
}

const keyOf = ({ id, passage_id, passage_no }) => (passage_id ? `${passage_id} ${passage_no}` : Number(id));

/** `expected` has one `{ id, text, vec }` for each key. A row that should not be there counts as changed. */
export function compare(expected, { rows, count }) {
  const found = new Map(rows.map((row) => [keyOf(row), row]));
  const wanted = new Map(expected.map((row) => [keyOf(row), row]));
  const isSame = (row, right) =>
    row.text === right?.text &&
    row.vec.length === right.vec.length &&
    row.vec.every((value, index) => Math.abs(value - right.vec[index]) <= TOLERANCE);
  const lost = [...wanted.keys()].filter((id) => !found.has(id));
  const changed = [...found.keys()].filter((id) => !isSame(found.get(id), wanted.get(id)));
  return {
    rows: expected.length,
    lost: lost.length,
    doubled: Math.abs(count - found.size),
    changed: changed.length,
    examples: [...lost.slice(0, 3), ...changed.slice(0, 3)],
  };
}

/** Drops a collection; or an alias, with all of its collections. */
export async function dropAll(sdk, name) {
  await sdk.dropAlias({ alias: name });
  const { data } = await ok(sdk.listCollections());
  for (const each of data) {
    if (each.name.replace(/_\d{8}_\d{9}$/, '') === name) await sdk.dropCollection({ collection_name: each.name });
  }
}
