// A scenario fills one collection by calling `run(workflow, job)`, and gives a function for the rows that it must hold.
import { setTimeout as sleep } from 'node:timers/promises';
import { Field, Float32, Int64, List, Table, Utf8, vectorFromArray } from 'apache-arrow';
import { digestVector } from '../test/support/worker-process.mjs';
import { indexAndLoad, ok, patiently } from './reader.mjs';

const ROWS = 1500;
const CHUNK_ROWS = 300;
const WORDS = 'red green copper kettle teapot lamp chair river stone paper quiet bright small old round heavy'.split(
  ' ',
);
const SYNCS_UNDER_WRITES = 2;
const BY_DIGEST = { from: 'text', to: 'vec', model: { type: 'custom', name: 'digest', dim: 8 } };

/** Makes the sources. Gives the scenarios by name, and `drop`, which removes the sources again. */
export async function scenariosOf(rig, random) {
  const { sql, sdk, name } = rig;
  const text = () => Array.from({ length: 6 }, () => random.pick(WORDS)).join(' ');
  const rows = Array.from({ length: ROWS }, (_, index) => ({ id: 3 * index + 1, text: `${text()} ${index}` }));
  const digested = (each) => each.map(({ id, text }) => ({ id, text, vec: digestVector(text) }));
  const tables = [];
  async function makeTable(table, columns, values) {
    tables.push(table);
    await patiently(async () => {
      await sql('DROP TABLE IF EXISTS ??', [table]);
      await sql(`CREATE TABLE ?? (${columns})`, [table]);
      await sql('INSERT INTO ?? (id, text) VALUES ?', [table, values.map(({ id, text }) => [id, text])]);
    });
    return table;
  }
  const select = (table, order) => patiently(() => sql('SELECT id, text FROM ?? ORDER BY ??', [table, order]));

  const plain = await makeTable(`${name}_plain`, 'id BIGINT PRIMARY KEY, text TEXT NOT NULL', rows);
  const repeating = await makeTable(
    `${name}_repeating`,
    'position BIGINT AUTO_INCREMENT PRIMARY KEY, id BIGINT NOT NULL, text TEXT NOT NULL',
    rows.map(({ text }) => ({ id: random.below(ROWS), text })),
  );
  const vectors = `${name}_vectors`;
  await makeCollection(sdk, vectors, digested(rows));
  rig.warehouse.write('main.shop.products', arrowTable(digested(rows)));

  const job = (source, sink, more) => ({ source, sink, chunkRows: CHUNK_ROWS, concurrency: 3, ...more });
  /** A learned model has no second implementation, so each vector is held against the saved model's. */
  async function encoded(collection, sourceRows, queryOf) {
    const encoder = await rig.loadEncoder(collection);
    try {
      const all = [];
      for (const row of sourceRows) all.push({ ...row, vec: await encoder.encode(queryOf(row)) });
      return all;
    } finally {
      await encoder.close();
    }
  }

  const byEitherWay = {
    async 'MySQL, Word2Vec, Milvus'(sink, run) {
      const embed = { from: 'text', to: 'vec', model: { type: 'word2vec', dim: 16 } };
      await run('mysqlToMilvus', job({ table: plain }, sink, { embed }));
      return async () => encoded(sink.collection, await select(plain, 'id'), (row) => row.text);
    },
    async 'Milvus, PCA, Milvus'(sink, run) {
      const source = { connection: 'milvus', collection: vectors };
      await run('milvusToMilvus', job(source, sink, { pca: { field: 'vec', dim: 4 } }));
      return () => encoded(sink.collection, digested(rows), (row) => row.vec);
    },
    async 'Databricks and Zilliz stand-ins'(sink, run) {
      await run('databricksToZilliz', job({ table: 'main.shop.products' }, { ...sink, connection: 'cloud' }));
      return () => digested(rows);
    },
    async 'duplicate keys'(sink, run) {
      await run('mysqlToMilvus', job({ table: repeating }, { ...sink, primaryKey: 'id' }, { embed: BY_DIGEST }));
      const lastOfEach = (all) => [...new Map(all.map((row) => [row.id, row])).values()];
      return async () => digested(lastOfEach(await select(repeating, 'position')));
    },
    async 'over existing rows'(sink, run) {
      const stale = rows.filter(({ id }) => id % 2).map(({ id }) => ({ id, text: 'stale' }));
      await patiently(() => makeCollection(sdk, sink.collection, digested(stale)));
      await run('mysqlToMilvus', job({ table: plain }, sink, { embed: BY_DIGEST }));
      return async () => digested(await select(plain, 'id'));
    },
  };

  async function writeAtRandom(table, signal) {
    while (!signal.aborted) {
      const id = 3 * random.below(ROWS / 2) + 1;
      const write = random.below(3)
        ? sql('REPLACE INTO ?? (id, text) VALUES (?, ?)', [table, id, text()])
        : sql('DELETE FROM ?? WHERE id = ?', [table, id]);
      // MySQL may be down for a restart.
      await write.catch(() => {});
      await sleep(250);
    }
  }

  const syncWith = (options) => async (sink, run) => {
    const stamp = 'changed TIMESTAMP(6) NOT NULL DEFAULT CURRENT_TIMESTAMP(6)';
    const columns = `id BIGINT PRIMARY KEY, text TEXT NOT NULL, ${stamp}`;
    const table = await makeTable(sink.collection, columns, rows.slice(0, ROWS / 3));
    const sync = async () => {
      await run('mysqlToMilvus', job({ table }, sink, { embed: BY_DIGEST, sync: { deletes: true, ...options } }));
      // A write that is later than the whole next sync is a stated limit of the guarantee.
      await rig.stragglers();
    };
    const stop = new AbortController();
    const writing = writeAtRandom(table, stop.signal);
    try {
      for (let count = 0; count < SYNCS_UNDER_WRITES; count++) await sync();
    } finally {
      stop.abort();
      await writing;
    }
    await sync();
    return async () => digested(await select(table, 'id'));
  };

  const into = (collection, via) => ({ connection: 'milvus', collection, via });
  const scenarios = Object.entries(byEitherWay).flatMap(([title, fill]) =>
    ['import', 'upsert'].map((via) => [`${title}, by ${via}`, (collection, run) => fill(into(collection, via), run)]),
  );
  const syncs = { 'sync by comparing': {}, 'sync by watermark': { watermark: 'changed', overlap: '2s' } };
  for (const [title, options] of Object.entries(syncs)) {
    scenarios.push([title, (collection, run) => syncWith(options)(into(collection), run)]);
  }
  async function drop() {
    await patiently(() => sql('DROP TABLE IF EXISTS ??', [tables]));
    await patiently(() => sdk.dropCollection({ collection_name: vectors }));
  }
  return { scenarios: Object.fromEntries(scenarios), drop };
}

async function makeCollection(sdk, collection_name, data) {
  const fields = [
    { name: 'id', data_type: 'Int64', is_primary_key: true },
    { name: 'text', data_type: 'VarChar', max_length: 200 },
    { name: 'vec', data_type: 'FloatVector', dim: 8 },
  ];
  await sdk.dropCollection({ collection_name });
  await ok(sdk.createCollection({ collection_name, fields }));
  await ok(sdk.insert({ collection_name, data }));
  await indexAndLoad(sdk, collection_name);
}

function arrowTable(rows) {
  const column = (valueIn, type) => vectorFromArray(rows.map(valueIn), type);
  return new Table({
    id: column(({ id }) => BigInt(id), new Int64()),
    text: column(({ text }) => text, new Utf8()),
    vec: column(({ vec }) => vec, new List(new Field('element', new Float32(), true))),
  });
}
