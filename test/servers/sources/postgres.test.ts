import { describe, expect, onTestFinished, test } from 'vitest';
import { BATCH_BYTES, batchBytes, dataOf } from '../../../src/data/batches';
import { typeName } from '../../../src/data/columns';
import { JobError, TransientError } from '../../../src/job/errors';
import { postgresSchema, upTo } from '../../support/postgres';
import { testConnections } from '../../support/servers';
import { plainRows, sourceSuite } from '../../support/source-suite';
import { startTcpProxy } from '../../support/tcp-proxy';

async function suiteTable(rows) {
  const { name, sql } = await postgresSchema(
    'CREATE TABLE t (id bigint PRIMARY KEY, text text, score float8, vec vector(4))',
  );
  const columns = ['id', 'text', 'score', 'vec'].map((column) =>
    rows.map((row) => (column === 'vec' ? JSON.stringify(row.vec) : row[column])),
  );
  await sql(
    'INSERT INTO t SELECT * FROM unnest($1::bigint[], $2::text[], $3::float8[], $4::text[]::vector[])',
    columns,
  );
  return `${name}.t`;
}

sourceSuite('A PostgreSQL table', {
  store: async (rows) => ({ type: 'postgres', table: await suiteTable(rows) }),
  connections: testConnections,
});

sourceSuite('A PostgreSQL query without a key', {
  store: async (rows) => ({ type: 'postgres', query: `SELECT * FROM ${await suiteTable(rows)};` }),
  connections: testConnections,
});

const numbers = (count: number) => Array.from({ length: count }, (_, index) => index + 1);
const valuesOf = async (source, name = 'n') => (await source.rows()).map((row) => row[name]);
const sorted = (values) => values.toSorted((a, b) => a - b);
const isCopied = (source) => source.chunks.every(({ part }) => typeof part === 'string');
const ITEMS = `CREATE TABLE t (n int PRIMARY KEY, title text); INSERT INTO t SELECT seq, 'item ' || seq FROM ${upTo(35)}`;

describe('values', () => {
  test.for([
    ['smallint', '-32768', 'Int16', -32_768],
    ['real', 'NaN', 'Float', Number.NaN],
    ['char(3)', 'a', 'VarChar', 'a  '],
    ['timestamp(0)', '1999-12-31 23:59:59', 'VarChar', '1999-12-31T23:59:59'],
    ['timestamptz', '294276-12-31 23:59:59.999999+00', 'VarChar', '+294276-12-31T23:59:59.999999Z'],
    ['date', '0044-03-15 BC', 'VarChar', '-000043-03-15'],
    ['time', '24:00', 'VarChar', '24:00:00'],
    ['interval', '1 month 2 days 0.000003 s', 'VarChar', 'P1M2DT0.000003S'],
    ['inet', '10.0.0.1', 'VarChar', '10.0.0.1'],
    ['bit(3)', '101', 'VarChar', '101'],
    ['vector', '[1.5,2,3]', 'Array<Float>', [1.5, 2, 3]],
    ['bigint[]', '{9007199254740993,NULL}', 'Array<Int64>', [9_007_199_254_740_993n, null]],
    ['numeric[]', '{0.10,1e-20}', 'Array<VarChar>', ['0.10', '0.00000000000000000001']],
    ['date[]', '{2024-02-29,infinity}', 'Array<VarChar>', ['2024-02-29', 'infinity']],
    ['int[]', '[5:6]={1,2}', 'Array<Int32>', [1, 2]],
    ['text[]', '{}', 'Array<VarChar>', []],
  ])('of %s, such as %s, arrive as %s', async ([type, literal, columnType, value]) => {
    const { plan } = await postgresSchema(
      `CREATE TABLE t (n int PRIMARY KEY, v ${type}); INSERT INTO t VALUES (1, '${literal}'), (2, NULL)`,
    );
    const source = await plan({ table: 't' });
    expect(typeName(source.description.columns[1])).toBe(columnType);
    expect(await valuesOf(source, 'v')).toEqual([value, null]);
  });

  test('of a type that cannot be read are refused by column, with a cast that works', async () => {
    const { plan } = await postgresSchema(`CREATE TYPE pair AS (a int, b text);
      CREATE TABLE t (n int PRIMARY KEY, cost money, "Span" int4range, p pair, blobs bytea[]);
      INSERT INTO t VALUES (1, 1.5, '[1,3)', (1, 'x'), '{\\\\x01}')`);
    const { message } = await plan({ table: 't' }).catch((error) => error);
    expect(message).toContain('The column "cost" is money');
    const casts = [...message.matchAll(/select `(.+?)`/g)].map(([, cast]) => cast);

    expect(casts).toHaveLength(4);
    expect((await (await plan({ query: `SELECT ${casts} FROM t` })).rows())[0]).toMatchObject({
      cost: '1.50',
      Span: '[1,3)',
    });
    expect(await valuesOf(await plan({ table: 't', columns: ['n'] }))).toEqual([1]);
  });

  test('of an array with more dimensions than it declares are refused, not flattened', async () => {
    const { plan } = await postgresSchema("CREATE TABLE t (v int[]); INSERT INTO t VALUES ('{{1,2},{3,4}}')");
    await expect(plan({ table: 't' })).rejects.toThrow(/several dimensions.*to_jsonb/);
  });

  test.for([
    ['vector(3)', 'v vector_l2_ops', 'L2'],
    ['vector(3)', '(v::halfvec(3)) halfvec_ip_ops', 'IP'],
    ['bit(8)', 'v bit_jaccard_ops', 'JACCARD'],
    ['vector(3)', '(binary_quantize(v)::bit(3)) bit_hamming_ops', undefined],
  ])('of %s with an index on %s have the metric %s', async ([type, index, metric]) => {
    const { plan } = await postgresSchema(`CREATE TABLE t (v ${type}); CREATE INDEX ON t USING hnsw (${index})`);
    for (const spec of [{ table: 't' }, { query: 'SELECT v FROM t' }])
      expect((await plan(spec)).description.columns[0].metric).toBe(metric);
  });
});

describe('ranges', () => {
  test.for([
    ['sparse integers', 'k bigint', 'k', '(seq - 18)::bigint * 500000000000000000'],
    ['UUIDs', 'k uuid', 'k', 'md5(seq::text)::uuid'],
    [
      'text in a collation',
      'k text COLLATE "und-x-icu"',
      'k',
      "(ARRAY['a', 'B', 'é', '''', '\\', ' '])[seq % 6 + 1] || seq",
    ],
    ['bytes', 'k bytea', 'k', 'sha256(seq::text::bytea)'],
    ['decimals', 'k numeric', 'k', '1 + seq * 1e-25'],
    ['microseconds', 'k timestamptz', 'k', "'2024-10-27 01:00+00'::timestamptz + seq * interval '1 microsecond'"],
    ['several columns', 'k text, j int', 'k, j', "'tenant ' || seq % 3, seq"],
  ])('over %s are even, and hold each row once', async ([, columns, key, values]) => {
    const { plan } = await postgresSchema(`CREATE TABLE t (n int, ${columns}, PRIMARY KEY (${key}));
      INSERT INTO t SELECT seq, ${values} FROM ${upTo(35)}`);
    const source = await plan({ table: 't' }, { chunkRows: 10 });
    expect(isCopied(source)).toBe(false);
    expect(await Promise.all(source.chunks.map(async (chunk) => (await source.rows([chunk])).length))).toEqual([
      10, 10, 10, 5,
    ]);
    expect(sorted(await valuesOf(source))).toEqual(numbers(35));
  });

  test.for([
    ['no key', 'CREATE TABLE t (n int)'],
    ['a unique column with nulls', 'CREATE TABLE t (n int, k int UNIQUE)'],
    [
      'a partial unique index',
      'CREATE TABLE t (n int, k int NOT NULL DEFAULT 0); CREATE UNIQUE INDEX ON t (k) WHERE n = 1',
    ],
    ['heirs', 'CREATE TABLE t (n int PRIMARY KEY); CREATE TABLE heir () INHERITS (t)'],
  ])('are not cut in a table with %s, which is copied', async ([, create]) => {
    const { plan } = await postgresSchema(`${create}; INSERT INTO t SELECT seq FROM ${upTo(35)}`);
    const source = await plan({ table: 't' }, { chunkRows: 10 });
    expect([isCopied(source), sorted(await valuesOf(source))]).toEqual([true, numbers(35)]);
  });

  test('cover every partition of a partitioned table, whose index gives the metric', async () => {
    const { plan } = await postgresSchema(`CREATE TABLE t (n int PRIMARY KEY, v vector(2)) PARTITION BY HASH (n);
      CREATE TABLE even PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 0);
      CREATE TABLE odd PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 1);
      CREATE INDEX ON odd USING hnsw (v vector_ip_ops); INSERT INTO t SELECT seq, '[1,2]' FROM ${upTo(35)}`);
    const source = await plan({ table: 't' }, { chunkRows: 10 });
    expect(source.description).toMatchObject({ key: ['n'], keyIsUnique: true, columns: [{}, { metric: 'IP' }] });
    expect([isCopied(source), await valuesOf(source)]).toEqual([false, numbers(35)]);
  });

  test('are cut in a view or a query with a key, unless each page would run it again', async () => {
    const { plan } = await postgresSchema(`${ITEMS}; CREATE VIEW v AS SELECT * FROM t`);
    const read = async (spec) => {
      const source = await plan({ ...spec, key: 'n' }, { chunkRows: 10 });
      return [isCopied(source), sorted(await valuesOf(source))];
    };
    expect(await read({ table: 'v' })).toEqual([false, numbers(35)]);
    expect(await read({ query: 'SELECT * FROM t -- all' })).toEqual([false, numbers(35)]);
    expect(await read({ query: 'SELECT n + 0 AS n FROM t' })).toEqual([true, numbers(35)]);
  });

  test('a copied query keeps its order, which decides between rows of one key', async () => {
    const { plan } = await postgresSchema(ITEMS);
    expect(await valuesOf(await plan({ query: 'SELECT * FROM t ORDER BY n DESC' }))).toEqual(numbers(35).reverse());
  });

  test('`columns` and `where` narrow the rows, and rows added beyond either end are still read', async () => {
    const { plan, sql } = await postgresSchema(ITEMS);
    const source = await plan({ table: 't', columns: ['title'], where: 'n < 2 OR n > 34' }, { chunkRows: 1 });
    await sql("INSERT INTO t VALUES (0, 'first'), (99, 'last')");
    expect(await source.rows()).toEqual(['first', 'item 1', 'item 35', 'last'].map((title) => ({ title })));
  });

  test('pages stay bounded when rows suddenly grow', async () => {
    const { plan } = await postgresSchema(`CREATE TABLE t (n int PRIMARY KEY, body text);
      INSERT INTO t SELECT seq, repeat('x', CASE WHEN seq > 1200 THEN 500000 ELSE 1 END) FROM ${upTo(1300)}`);
    const batches = await (await plan({ table: 't' }, { chunkRows: 2000 })).batches();
    expect(batches.flatMap((batch) => [...dataOf(batch, 'n').values])).toEqual(numbers(1300));
    expect(Math.max(...batches.map(batchBytes))).toBeLessThanOrEqual(2 * BATCH_BYTES);
  });

  test.for([
    ['bigint', ['1', '9007199254740993'], ['1.5', '99999999999999999999']],
    ['uuid', ['a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'], ['A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11', 'tea']],
    ['text', ["it's", 'back\\slash', "') OR true --"], ["IT'S", 'a\0b']],
  ])('rows are read by keys of %s, and a key that cannot be there finds none', async ([type, present, absent]) => {
    const { plan, sql } = await postgresSchema(`CREATE TABLE t (k ${type} PRIMARY KEY)`);
    await sql(`INSERT INTO t SELECT unnest($1::${type}[])`, [present]);
    const { open, description } = await plan({ table: 't' });
    const found = async (keys) => {
      const rows = [];
      for await (const batch of open().readByKeys(description, 'k', keys))
        rows.push(...plainRows(batch, description.columns));
      return rows.map(({ k }) => String(k)).sort();
    };
    expect(await found([...absent, ...present])).toEqual(present.toSorted());
    expect(await found(absent)).toEqual([]);
  });
});

describe('safety', () => {
  test('names with capitals, quotes and dots stay names', async () => {
    const { plan, name } = await postgresSchema(`CREATE TABLE "Odd "".t" ("the ""key" int PRIMARY KEY, "$&" numeric);
      INSERT INTO "Odd "".t" VALUES (1, 2), (3, 4)`);
    for (const table of ['Odd ".t', `${name}.Odd ".t`, `${name}."Odd "".t"`]) {
      expect(await (await plan({ table }, { chunkRows: 1 })).rows()).toEqual([
        { 'the "key': 1, '$&': '2' },
        { 'the "key': 3, '$&': '4' },
      ]);
    }
  });

  test('`query` and `where` can neither write nor run a second statement', async () => {
    const { plan, sql } = await postgresSchema(`${ITEMS};
      CREATE FUNCTION wipe() RETURNS boolean LANGUAGE sql AS 'DELETE FROM t; SELECT true'`);
    await expect(plan({ table: 't', where: 'wipe()' })).rejects.toThrow(/read-only transactions/);
    await expect(plan({ query: 'WITH gone AS (DELETE FROM t RETURNING n) SELECT * FROM gone' })).rejects.toThrow(
      JobError,
    );
    await expect(plan({ query: 'SELECT 1) AS a; COMMIT; DELETE FROM t; SELECT * FROM (SELECT 1' })).rejects.toThrow(
      /single SELECT/,
    );
    expect(await sql('SELECT count(*)::int FROM t')).toEqual([{ count: 35 }]);
  });

  test('a user who may only read one table can, is warned of hidden rows, and leaves no password in the plan', async () => {
    const { plan, reader } = await postgresSchema(`${ITEMS};
      ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON t USING (n <= 3)`);
    const source = await plan({ table: 't' }, await reader('a-long-password'));
    expect(await valuesOf(source)).toEqual([1, 2, 3]);
    expect(source.description.warnings).toEqual([expect.stringContaining('row-level security')]);
    expect(JSON.stringify([source.description.snapshot, source.chunks])).not.toContain('a-long-password');
  });

  test('a mistake is a permanent error with its remedy, and without the password or a value', async () => {
    const { plan, url, reader } = await postgresSchema(`${ITEMS}; CREATE TABLE products (n int)`);
    const changed = (parts) => ({ url: Object.assign(new URL(url), parts).href });
    for (const [spec, options, remedy] of [
      [{ table: 't' }, changed({ password: 'not-the-password' }), /Check the user and password/],
      [{ table: 't' }, changed({ pathname: 'nowhere' }), /Check the database/],
      [{ table: 'prodcts' }, {}, /Did you mean "products"/],
      [{ table: 'products' }, await reader(), /Grant the user SELECT/],
      [{ table: 't', where: 'titel > 1' }, {}, /"titel".*Check the names/],
      [{ table: 't', where: 'n = $1' }, {}, /take no parameters|no parameter/],
      [{ query: 'SELECT n, n FROM t' }, {}, /several columns named "n"/],
      [{ query: 'SELECT title::int FROM t' }, {}, /invalid input syntax for type integer … \(error 22P02\)/],
    ]) {
      const error = await plan(spec, options).catch((thrown) => thrown);
      expect([error instanceof JobError, error.message]).toEqual([true, expect.stringMatching(remedy)]);
      expect(error.message).not.toMatch(/not-the-password|local-secret|item 1/);
    }
  });

  test('a column that was retyped under the job is an error, not wrong values', async () => {
    const { plan, sql } = await postgresSchema(
      'CREATE TABLE t (n int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 2)',
    );
    const source = await plan({ table: 't' });
    await sql('ALTER TABLE t ALTER v TYPE real');
    await expect(source.rows()).rejects.toThrow(/"v" has changed its type/);
  });
});

describe('faults', () => {
  async function behindProxy(rows: number, parameters = '') {
    const schema = await postgresSchema(`CREATE TABLE t (n int PRIMARY KEY, title text);
      INSERT INTO t SELECT seq, '<row ' || seq || '>' FROM ${upTo(rows)}`);
    const proxy = await startTcpProxy(Number(new URL(schema.url).port));
    onTestFinished(() => proxy.close());
    const url = Object.assign(new URL(`${schema.url}${parameters}`), { port: proxy.port }).href;
    return { proxy, plan: (spec) => schema.plan(spec, { url, chunkRows: rows }) };
  }

  test('a dropped connection is a transient error, and the retry gives every row', async () => {
    const { proxy, plan } = await behindProxy(20_000);
    const source = await plan({ table: 't' });
    proxy.cutAt('<row 12000>');
    await expect(source.rows()).rejects.toBeInstanceOf(TransientError);
    expect(await valuesOf(source)).toEqual(numbers(20_000));

    proxy.cutAt('<row 12000>');
    await expect(plan({ query: 'SELECT * FROM t' })).rejects.toBeInstanceOf(TransientError);
    await expect.poll(proxy.openConnections, { timeout: 20_000 }).toBe(0);
  });

  test('a server that falls silent is given up after socketTimeout', async () => {
    const { proxy, plan } = await behindProxy(500, '&socketTimeout=3');
    const source = await plan({ table: 't' });
    proxy.stallAt('<row 400>');
    await expect(source.rows()).rejects.toMatchObject({
      name: 'TransientError',
      message: expect.stringMatching(/socketTimeout/),
    });
  });

  test('pages shrink until they fit `statement_timeout`', async () => {
    const { plan, sql, reader } = await postgresSchema(
      `CREATE TABLE t (n int PRIMARY KEY); INSERT INTO t SELECT seq FROM ${upTo(5)}`,
    );
    const { user, url } = await reader();
    await sql(`ALTER USER ${user} SET statement_timeout = 500`);
    const source = await plan({ table: 't', where: "n < 6 OR pg_sleep(0.002)::text = ''" }, { url });
    await sql(`INSERT INTO t SELECT seq FROM ${upTo(300)} WHERE seq > 5`);
    expect(await valuesOf(source)).toEqual(numbers(300));
  });

  test('an abort ends a read that is waiting, and its statement on the server', async () => {
    const { plan, sql, sessions } = await postgresSchema(ITEMS);
    const source = await plan({ table: 't', where: "n < 99 OR pg_sleep(600)::text = ''" });
    await sql('INSERT INTO t VALUES (99)');
    const stop = new AbortController();
    const reading = source.read(source.chunks[0], stop.signal)[Symbol.asyncIterator]().next();
    await expect.poll(sessions, { timeout: 20_000 }).toMatchObject([{ state: 'active' }]);
    stop.abort(new Error('cancelled'));
    await expect(reading).rejects.toThrow(/^cancelled$/);
    await expect.poll(sessions, { timeout: 20_000 }).toEqual([]);
  });

  test('a server that is down is a transient error', async () => {
    const proxy = await startTcpProxy(0);
    await proxy.close();
    const { plan } = await postgresSchema();
    const error = await plan({ table: 't' }, { url: `postgres://app@127.0.0.1:${proxy.port}/x` }).catch(
      (thrown) => thrown,
    );
    expect([error.name, error.message]).toEqual(['TransientError', expect.stringContaining('ECONNREFUSED')]);
  });

  test('between batches no transaction is open, so losing the connection there costs nothing', async () => {
    const { plan, sql, sessions } = await postgresSchema(
      `CREATE TABLE t (n int PRIMARY KEY); INSERT INTO t SELECT seq FROM ${upTo(3000)}`,
    );
    const source = await plan({ table: 't' }, { chunkRows: 3000 });
    const found = [];
    for await (const batch of source.read(source.chunks[0])) {
      if (found.length === 0) {
        await expect.poll(sessions, { timeout: 20_000 }).toMatchObject([{ state: 'idle' }]);
        await sql('SELECT pg_terminate_backend($1)', [(await sessions())[0].pid]);
        await expect.poll(sessions, { timeout: 20_000 }).toEqual([]);
      }
      found.push(...dataOf(batch, 'n').values);
    }
    expect(found).toEqual(numbers(3000));
  });
});
