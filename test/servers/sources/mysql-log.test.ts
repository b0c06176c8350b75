import { createConnection } from 'mysql2/promise';
import { expect, onTestFinished, test } from 'vitest';
import { logOf, watch } from '../../support/logs';
import { hasVectors, isMariaDb, mysqlDatabase, upTo } from '../../support/mysql';

const WIDE = `a TINYINT, b MEDIUMINT, c FLOAT, d DOUBLE, e DECIMAL(23, 11), f BIT(11), g DATE, h TIME(3), i DATETIME(6),
  j TIMESTAMP(1) NULL, k YEAR, l CHAR(100), m VARCHAR(300), n TINYTEXT, o LONGBLOB, p JSON, q ENUM('x', 'y'), r SET('x', 'y'),
  s POINT, u INT AS (a + 1) VIRTUAL ${hasVectors ? ', v VECTOR(2)' : ''}`;
const NAMES = `a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p, q, r, s ${hasVectors ? ', v' : ''}`;
const VALUES = `1, 2, 3.5, 4.5, 5.25, 6, '2020-01-02', '03:04:05.678', NOW(6), NOW(1), 2020, 'é', 'text', 'tiny', 'blob',
  '{"a": "some longer text", "b": 1}', 'y', 'x,y', POINT(1, 2) ${hasVectors ? ", STRING_TO_VECTOR('[1, 2]')" : ''}`;

async function watched(columns, key = ['id'], maxKeys = undefined) {
  const database = await mysqlDatabase(`CREATE TABLE t (${columns}); CREATE TABLE other (id INT PRIMARY KEY)`);
  const after = await watch(await logOf('mysql', database.url, key), maxKeys);
  return { ...database, after: (sql) => after(() => (typeof sql === 'string' ? database.sql(sql) : sql())) };
}

test.for([
  ['the defaults', 'DO 0'],
  ['minimal row images', "SET binlog_row_image = 'MINIMAL'"],
  ...(isMariaDb
    ? []
    : [
        ['compressed transactions', 'SET binlog_transaction_compression = ON'],
        ['partial JSON updates', "SET binlog_row_value_options = 'PARTIAL_JSON'"],
      ]),
])('with %s, the log gives the keys of changed rows, behind columns of every type', async ([, setting]) => {
  const { after } = await watched(`${WIDE}, id BIGINT PRIMARY KEY`);
  const { keys } = await after(`${setting};
    INSERT INTO t (${NAMES}, id) VALUES (${VALUES}, 1), (${VALUES}, -9223372036854775807); INSERT INTO t (id) VALUES (3);
    INSERT INTO other VALUES (50); BEGIN; INSERT INTO t (id) VALUES (60); ROLLBACK`);
  expect(keys).toEqual(['-9223372036854775807', '1', '3']);
  expect((await after("UPDATE t SET p = JSON_SET(p, '$.b', 2) WHERE id = 1")).keys).toEqual(['1']);
  expect((await after('UPDATE t SET id = 4 WHERE id = 1; DELETE FROM t WHERE id = 3')).keys).toEqual(['1', '3', '4']);
});

test.skipIf(isMariaDb)("MySQL's compressed transaction is read whole, over many blocks", async () => {
  const { after } = await watched('m TEXT, id INT PRIMARY KEY');
  const { keys } = await after(`SET binlog_transaction_compression = ON;
    INSERT INTO t SELECT REPEAT(SHA2(seq, 256), 5), seq FROM ${upTo(20_000)}`);
  expect(new Set(keys).size).toBe(20_000);
});

test.runIf(isMariaDb)("MariaDB's compressed events are read", async () => {
  const { after, sql } = await watched('m TEXT, id INT PRIMARY KEY');
  await sql('SET GLOBAL log_bin_compress = ON');
  onTestFinished(() => sql('SET GLOBAL log_bin_compress = OFF'));
  expect((await after("INSERT INTO t VALUES (REPEAT('a', 5000), 1); UPDATE t SET id = 2")).keys).toEqual(['1', '2']);
  expect((await after(`ALTER TABLE t COMMENT '${'a'.repeat(500)}'`)).gap).toMatch(/ALTER/);
});

test.for([
  ['BIGINT UNSIGNED', '18446744073709551615', '18446744073709551615'],
  ['MEDIUMINT', '-5', '-5'],
  ['VARCHAR(100) CHARSET utf8mb4', "'é日本😀'", 'é日本😀'],
  ['CHAR(10) CHARSET latin1', "'é€Ÿ'", 'é€Ÿ'],
  ['BINARY(4)', "X'ff0100'", 'ff010000'],
  ...(isMariaDb ? [['UUID', "'123e4567-e89b-12d3-a456-426655440000'", '123e4567-e89b-12d3-a456-426655440000']] : []),
])('a key of %s is spelled as the table gives it', async ([type, literal, text]) => {
  const { after } = await watched(`n INT, id ${type}, PRIMARY KEY (id, n)`, ['id', 'n']);
  expect((await after(`INSERT INTO t VALUES (7, ${literal})`)).keys).toEqual([`${text} 7`]);
});

test.for([
  'TRUNCATE t',
  'ALTER TABLE `t` ADD x INT FIRST',
  'RENAME TABLE t TO u, other TO t',
  "SET binlog_format = 'STATEMENT'; INSERT INTO t VALUES (1)",
])('%s is a gap, and the same on another table is none', async (statement) => {
  const { after } = await watched('id INT PRIMARY KEY');
  expect((await after('TRUNCATE other; ALTER TABLE other ADD total INT; ANALYZE TABLE t')).keys).toEqual([]);
  expect((await after(statement)).gap).toMatch(/named the table/);
});

test('a table of the same name in another database is no gap, and a statement from there that names ours is one', async () => {
  const { after, url } = await watched('id INT PRIMARY KEY');
  const elsewhere = await mysqlDatabase('CREATE TABLE t (id INT PRIMARY KEY)');
  const database = new URL(url).pathname.slice(1);
  expect((await after(() => elsewhere.sql('TRUNCATE t; INSERT INTO t VALUES (1)'))).keys).toEqual([]);
  expect((await after(() => elsewhere.sql(`TRUNCATE ${database}.t`))).gap).toMatch(/named the table/);
});

test('the rows of an XA transaction are given again when it commits', async () => {
  const { after } = await watched('id INT PRIMARY KEY');
  await after("XA START 'x'; INSERT INTO t VALUES (1); XA END 'x'; XA PREPARE 'x'");
  expect((await after("XA COMMIT 'x'")).keys).toEqual(['1']);
});

test('a large transaction comes in bounded batches, also over a new file and a row of 20 MB', async () => {
  const { after } = await watched('m LONGTEXT, id INT PRIMARY KEY', ['id'], 5000);
  const { keys, sizes } = await after(`INSERT INTO t SELECT NULL, seq FROM ${upTo(50_000)}; FLUSH BINARY LOGS;
    INSERT INTO t VALUES (REPEAT('a', 20000000), 0)`);
  expect(keys).toHaveLength(50_001);
  expect(Math.max(...sizes)).toBeLessThan(8000);
});

test.for([
  ['a file that was purged', { file: 'binlog.000000' }, /purged/],
  ['another server', { server: 'other' }, /another server/],
  ['a log that was reset', { createdAt: 1 }, /reset/],
])('a position in %s is a gap', async ([, change, gap]) => {
  const { url } = await mysqlDatabase('CREATE TABLE t (id INT PRIMARY KEY)');
  const log = await logOf('mysql', url);
  const batches = [];
  for await (const changes of log.read({ ...(await log.start()), ...change }, 10)) batches.push(changes);
  expect(batches).toMatchObject([{ gap: expect.stringMatching(gap) }]);
});

test('every row can be read as soon as the log gives its key', async () => {
  const { url, sql } = await mysqlDatabase('CREATE TABLE t (id INT PRIMARY KEY)');
  const log = await logOf('mysql', url);
  const [position, writer] = [await log.start(), await createConnection({ uri: url })];
  const writing = (async () => {
    for (let id = 1; id <= 1500; id++) await writer.query('INSERT INTO t VALUES (?)', [id]);
    await writer.end();
  })();
  let [given, found] = [0, 0];
  for await (const { keys } of log.read(position, 1)) {
    if (keys.length > 0) found += (await sql('SELECT id FROM t WHERE id IN (?)', [keys.flat()])).length;
    given += keys.length;
    if (given === 1500) break;
  }
  await writing;
  expect(found).toBe(1500);
});

test('a user who may only read is told the statement that is missing, and it works', async () => {
  const { reader, sql } = await mysqlDatabase('CREATE TABLE t (id INT PRIMARY KEY)');
  const url = `${(await reader()).url}?allowPublicKeyRetrieval=true`;
  const missing = await (await logOf('mysql', url)).missing();
  expect(missing).toEqual([expect.stringMatching(/^GRANT REPLICATION SLAVE, REPLICATION CLIENT ON \*\.\* TO `reader/)]);
  await sql(missing[0]);
  expect(await (await logOf('mysql', url)).missing()).toEqual([]);
});

test.for([
  [{ table: 'v' }, ['id'], /a view/],
  [{ table: undefined, query: 'SELECT * FROM t' }, ['id'], /a `query`/],
  [{ where: 'at > NOW()' }, ['id'], /the current time/],
  [{ where: 'id IN (SELECT 1)' }, ['id'], /a subquery/],
  [{}, ['code'], /not made of the table's primary key/],
  [{}, ['id', 'at'], /the type of the key "at"/],
])('%j with the key %j is polled', async ([spec, key, why]) => {
  const { url } = await mysqlDatabase(
    'CREATE TABLE t (id INT, at DATETIME, code INT NOT NULL UNIQUE, PRIMARY KEY (id, at)); CREATE VIEW v AS SELECT * FROM t',
  );
  expect((await logOf('mysql', url, key, spec)).whyNot).toMatch(why);
});
