// A scenario fills one collection by calling `run(workflow, job, options?)`, and gives a function for the rows that it must
// hold. It calls `fail` with anything else that it finds wrong.
import { setTimeout as sleep } from 'node:timers/promises';
import { Field, Float32, Int64, List, Table, Utf8, vectorFromArray } from 'apache-arrow';
import { digestVector } from '../test/support/worker-process.mjs';
import { followUnderWrites } from './follow.mjs';
import { compare, indexAndLoad, ok, patiently, readCollection } from './reader.mjs';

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

/** Repeats `act` for as long as `work` runs. It may fail, since a server may be down for a restart. */
async function during(act, work) {
  let isOver = false;
  const acting = (async () => {
    for (; !isOver; await sleep(250)) await act().catch(() => {});
  })();
  try {
    return await work();
  } finally {
    isOver = true;
    await acting;
  }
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

  /** Syncs while `write` changes the table, and once more when it has stopped. */
  async function syncUnderWrites(run, sync, write) {
    const once = async () => {
      await run(...sync);
      // A write that is later than the whole next sync is a stated limit of the guarantee.
      await rig.stragglers();
    };
    await during(write, async () => {
      for (let count = 0; count < SYNCS_UNDER_WRITES; count++) await once();
    });
    await once();
  }

  const makeLiveTable = (name, values) => makeTable(name, `id BIGINT PRIMARY KEY, changed ${database.stamp}`, values);
  const changeOrDelete = (table, id, text) =>
    text === undefined ? sql(`DELETE FROM ${table} WHERE id = ${id}`) : database.replace(table, id, text);

  const syncWith = (sync) => async (collection, run) => {
    const table = await makeLiveTable(collection, rows.slice(0, sync.deletes ? ROWS / 3 : 100));
    const write = () => {
      const isDelete = sync.deletes && random.below(3) === 0;
      return changeOrDelete(table, 3 * random.below(ROWS / 2) + 1, isDelete ? undefined : textBy(random));
    };
    await syncUnderWrites(run, job(table, into(collection, 'import'), { sync }), write);
    return async () => digested(await select(table, 'id'));
  };

  async function documents(collection, run) {
    const documentOf = (paragraphs) => Array.from({ length: paragraphs }, () => textBy(random)).join('\n\n');
    const table = await makeLiveTable(
      collection,
      rows.slice(0, 60).map(({ id }) => ({ id, text: documentOf(8) })),
    );
    const split = { type: 'split', from: 'text', to: 'text', size: 60, overlap: 0, unit: 'characters' };
    const load = (sink, more) => job(table, into(sink, 'upsert'), { transforms: [split], chunkRows: 20, ...more });
    const write = () =>
      changeOrDelete(table, 3 * random.below(90) + 1, random.below(6) ? documentOf(random.below(10)) : undefined);
    await syncUnderWrites(run, load(collection, { sync: { deletes: true, maxDeleteShare: 1 } }), write);
    await run(...load(`${collection}_fresh`));
    const fresh = await patiently(() => readCollection(rig.sdk, `${collection}_fresh`));
    await patiently(() => rig.sdk.dropCollection({ collection_name: `${collection}_fresh` }));
    return () => fresh.rows;
  }

  async function repair(collection_name, run, fail) {
    const some = rows.slice(0, ROWS / 3);
    const sync = job(await makeTable(collection_name, 'id BIGINT PRIMARY KEY', some), into(collection_name), {
      sync: { deletes: true },
    });
    if (!(await run(...sync))) return () => [];
    await rig.stragglers();
    await patiently(async () => {
      await ok(rig.sdk.delete({ collection_name, filter: 'id in [1, 4]' }));
      await ok(rig.sdk.upsert({ collection_name, data: digested([7, 2].map((id) => ({ id, text: 'wrong' }))) }));
      await ok(rig.sdk.insert({ collection_name, data: digested([some[3]]) }));
    });
    await run(...sync, { command: 'audit', repair: true });
    await rig.stragglers();
    const audit = await run(...sync, { command: 'audit' });
    if (audit && audit.matching !== some.length) fail(`The second audit is not clean: ${JSON.stringify(audit)}`);
    return () => digested(some);
  }

  /** Its writes leave the watermark as it is, so only the log shows them. */
  async function follow(collection, run, fail) {
    const table = await makeLiveTable(collection, rows.slice(0, 300));
    const followed = {
      table,
      job: job(table, into(collection), { sync: { ...watermark, deletes: true, maxDeleteShare: 1 } }),
      expected: async () => digested(await select(table, 'id')),
    };
    return followUnderWrites({ rig, database, random, during, textOf: () => textBy(random) }, followed, run, fail);
  }

  /** Only the first job is ever run again, as by a schedule that nobody edits. */
  const newModelFrom = (mode) => async (collection_name, run, fail) => {
    const table = await makeLiveTable(collection_name, rows.slice(0, 300));
    const jobWith = (passagePrefix) =>
      job(
        table,
        { ...into(collection_name), mode },
        {
          embed: { ...BY_DIGEST, model: { ...BY_DIGEST.model, passagePrefix } },
          sync: { ...watermark, deletes: true },
        },
      );
    const write = () => changeOrDelete(table, 3 * random.below(400) + 1, random.below(3) ? textBy(random) : undefined);
    const tableUnder = async (prefix) =>
      (await select(table, 'id')).map((row) => ({ ...row, vec: digestVector(prefix + row.text) }));
    const tick = () => run(...jobWith('')).then(rig.stragglers);
    const request = { collection_name, data: digestVector('a'), limit: 1, output_fields: ['id'] };
    const isMissing = async () => /collection not found/.test((await rig.sdk.search(request)).status.reason);
    async function search() {
      // An adoption leaves the name unused for some milliseconds.
      if ((await isMissing()) && (mode === 'replace' || (await sleep(200).then(isMissing)))) fail('A search failed.');
    }
    async function step(name, prefix, work) {
      await during(write, () => Promise.all([work(), tick()]));
      await rig.stragglers();
      await tick();
      const found = compare(await tableUnder(prefix), await patiently(() => readCollection(rig.sdk, collection_name)));
      if (found.lost || found.doubled || found.changed) fail(`After the ${name}: ${JSON.stringify(found)}`);
    }

    await tick();
    await during(search, async () => {
      const promotion = { command: 'promote', adopt: true, minOverlap: 0 };
      await step('rebuild', '', () => run(...jobWith('new '), { command: 'rebuild' }));
      await step('promotion', 'new ', () => run(...jobWith('new '), promotion));
      await step('rollback', '', () => rig.rollback(collection_name).catch(() => rollBackAgain(collection_name)));
    });
    return () => tableUnder('');
  };

  /** The first try may have moved the alias, and a second would move it back. */
  async function rollBackAgain(collection_name) {
    const modelOf = async () => {
      const { rows } = await readCollection(rig.sdk, collection_name);
      return compare(digested(rows), { rows, count: rows.length }).changed === 0 ? 'old' : 'new';
    };
    await patiently(async () => (await modelOf()) === 'old' || rig.rollback(collection_name));
  }

  /** The job brings only vectors, so every text is a value that must be kept. */
  const updateWith = (text) => async (collection, run) => {
    const before = rows.map((row) => ({ ...row, vec: digestVector('old') }));
    await patiently(() => makeCollection(rig.sdk, collection, before, { text }));
    const transforms = [
      { type: 'embed', ...BY_DIGEST },
      { type: 'select', fields: ['id', 'vec'] },
    ];
    const source = { type: database.type, table: plain };
    await run('milvusTransfer', {
      source,
      transforms,
      sink: { type: 'milvus', ...into(collection), mode: 'update' },
      ...CHUNKS,
    });
    return () => digested(rows);
  };

  async function append(collection_name, run) {
    const theirs = digested([{ id: -1, text: 'theirs' }]);
    await patiently(() => makeCollection(rig.sdk, collection_name, theirs, { autoId: true }));
    const inserting = setInterval(() => rig.sdk.insert({ collection_name, data: theirs }).catch(() => {}), 500);
    await run(...job(plain, { ...into(collection_name), mode: 'append' })).finally(() => clearInterval(inserting));
    return () => digested(rows);
  }

  const watermark = { watermark: 'changed', overlap: '2s' };
  const others = Object.entries({
    'sync by comparing': syncWith({ deletes: true }),
    'sync by watermark': syncWith({ ...watermark, deletes: true }),
    'small syncs': syncWith(watermark),
    'audit and repair': repair,
    follow,
    // These try the sink and the transforms, for which one database is enough.
    ...(database.type === 'mysql' && {
      documents,
      update: updateWith({}),
      'update with a partition key': updateWith({ is_partition_key: true }),
      append,
      'rebuild behind an alias': newModelFrom('replace'),
      'rebuild with adoption': newModelFrom('merge'),
    }),
  }).map(([name, scenario]) => [`${title}, ${name}`, scenario]);
  return { scenarios: [...loads, ...others], drop: () => sql(`DROP TABLE IF EXISTS ${tables}`) };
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

async function makeCollection(sdk, collection_name, data, { text, autoId = false } = {}) {
  const fields = [
    ...(autoId ? [{ name: 'pk', data_type: 'Int64', is_primary_key: true, autoID: true }] : []),
    { name: 'id', data_type: 'Int64', is_primary_key: !autoId },
    { name: 'text', data_type: 'VarChar', max_length: 200, ...text },
    { name: 'vec', data_type: 'FloatVector', dim: 8 },
  ];
  await sdk.dropCollection({ collection_name });
  await ok(sdk.createCollection({ collection_name, fields, ...(text?.is_partition_key && { num_partitions: 2 }) }));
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
