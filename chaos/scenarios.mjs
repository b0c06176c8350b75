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

const CHUNKS = { chunkRows: CHUNK_ROWS, concurrency: 3 };

const digested = (rows) => rows.map(({ id, text }) => ({ id, text, vec: digestVector(text) }));
const textBy = (random) => Array.from({ length: 6 }, () => random.pick(WORDS)).join(' ');
const into = (collection, via) => ({ connection: 'milvus', collection, via });

/** Makes the sources. Gives the scenarios by name, and `drop`, which removes the sources again. */
export async function scenariosOf(rig, random) {
  const rows = Array.from({ length: ROWS }, (_, index) => ({ id: 3 * index + 1, text: `${textBy(random)} ${index}` }));
  const groups = [await vectorScenarios(rig, rows)];
  for (const database of rig.databases) groups.push(await tableScenarios(rig, database, rows, random));
  return {
    scenarios: Object.fromEntries(groups.flatMap(({ scenarios }) => scenarios)),
    drop: () => Promise.all(groups.map(({ drop }) => patiently(drop))),
  };
}

function byEitherMethod(fills) {
  return Object.entries(fills).flatMap(([title, fill]) =>
    ['import', 'upsert'].map((via) => [`${title}, by ${via}`, (collection, run) => fill(into(collection, via), run)]),
  );
}

async function vectorScenarios(rig, rows) {
  const vectors = `${rig.name}_vectors`;
  await makeCollection(rig.sdk, vectors, digested(rows));
  rig.warehouse.write('main.shop.products', arrowTable(digested(rows)));

  const scenarios = byEitherMethod({
    async 'Milvus, PCA, Milvus'(sink, run) {
      const source = { connection: 'milvus', collection: vectors };
      await run('milvusToMilvus', { source, sink, pca: { field: 'vec', dim: 4 }, ...CHUNKS });
      return () => encoded(rig, sink.collection, digested(rows), (row) => row.vec);
    },
    async 'Databricks and Zilliz stand-ins'(sink, run) {
      const source = { table: 'main.shop.products' };
      await run('databricksToZilliz', { source, sink: { ...sink, connection: 'cloud' }, ...CHUNKS });
      return () => digested(rows);
    },
  });
  return { scenarios, drop: () => rig.sdk.dropCollection({ collection_name: vectors }) };
}

async function tableScenarios(rig, database, rows, random) {
  const { sql, title } = database;
  const tables = [];
  async function makeTable(table, columns, values) {
    tables.push(table);
    await patiently(async () => {
      await sql(`DROP TABLE IF EXISTS ${table}`);
      await sql(`CREATE TABLE ${table} (${columns}, text TEXT NOT NULL)`);
      await sql(`INSERT INTO ${table} (id, text) VALUES ${values.map(({ id, text }) => `(${id}, '${text}')`)}`);
    });
    return table;
  }
  const select = (table, order) => patiently(() => sql(`SELECT id, text FROM ${table} ORDER BY ${order}`));
  const job = (table, sink, more) => database.job({ table }, { sink, embed: BY_DIGEST, ...CHUNKS, ...more });

  const plain = await makeTable(`${rig.name}_plain`, 'id BIGINT PRIMARY KEY', rows);
  const withDuplicates = await makeTable(
    `${rig.name}_duplicates`,
    'place SERIAL PRIMARY KEY, id BIGINT NOT NULL',
    rows.map(({ text }) => ({ id: random.below(ROWS), text })),
  );

  const loads = byEitherMethod({
    async [`${title}, Word2Vec, Milvus`](sink, run) {
      await run(...job(plain, sink, { embed: { ...BY_DIGEST, model: { type: 'word2vec', dim: 16 } } }));
      return async () => encoded(rig, sink.collection, await select(plain, 'id'), (row) => row.text);
    },
    async [`${title}, duplicate keys`](sink, run) {
      await run(...job(withDuplicates, { ...sink, primaryKey: 'id' }));
      const lastOfEach = (all) => [...new Map(all.map((row) => [row.id, row])).values()];
      return async () => digested(lastOfEach(await select(withDuplicates, 'place')));
    },
    async [`${title}, over existing rows`](sink, run) {
      const stale = rows.filter(({ id }) => id % 2).map(({ id }) => ({ id, text: 'stale' }));
      await patiently(() => makeCollection(rig.sdk, sink.collection, digested(stale)));
      await run(...job(plain, sink));
      return async () => digested(await select(plain, 'id'));
    },
  });

  async function writeAtRandom(table, signal) {
    while (!signal.aborted) {
      const id = 3 * random.below(ROWS / 2) + 1;
      const write = random.below(3)
        ? database.replace(table, id, textBy(random))
        : sql(`DELETE FROM ${table} WHERE id = ${id}`);
      // The server may be down for a restart.
      await write.catch(() => {});
      await sleep(250);
    }
  }

  const syncWith = (options) => async (collection, run) => {
    const columns = `id BIGINT PRIMARY KEY, changed ${database.stamp}`;
    const table = await makeTable(collection, columns, rows.slice(0, ROWS / 3));
    const sync = async () => {
      await run(...job(table, into(collection), { sync: { deletes: true, ...options } }));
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

  const syncs = [
    [`${title}, sync by comparing`, syncWith({})],
    [`${title}, sync by watermark`, syncWith({ watermark: 'changed', overlap: '2s' })],
  ];
  return { scenarios: [...loads, ...syncs], drop: () => sql(`DROP TABLE IF EXISTS ${tables}`) };
}

/** A learned model has no second implementation, so each vector is held against the saved model's. */
async function encoded(rig, collection, sourceRows, queryOf) {
  const encoder = await rig.loadEncoder(collection);
  try {
    const all = [];
    for (const row of sourceRows) all.push({ ...row, vec: await encoder.encode(queryOf(row)) });
    return all;
  } finally {
    await encoder.close();
  }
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
