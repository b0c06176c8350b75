import { expect, test, vi } from 'vitest';
import { logOf, watch } from '../../support/logs';
import { postgresSchema, upTo } from '../../support/postgres';

async function watched(setUp, key = ['id'], maxKeys = undefined) {
  const database = await postgresSchema(`${setUp}; CREATE TABLE other (id int PRIMARY KEY, text text)`);
  const log = await logOf('postgres', database.url, key);
  const after = await watch(log, maxKeys);
  return { ...database, log, after: (sql) => after(() => database.sql(sql)) };
}
const PLAIN = 'CREATE TABLE t (text text, id bigint PRIMARY KEY)';
const PARTITIONED = `CREATE TABLE t (id int PRIMARY KEY) PARTITION BY RANGE (id);
  CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (10); CREATE TABLE high PARTITION OF t FOR VALUES FROM (10) TO (20)`;

test.for(['DEFAULT', 'FULL'])('with REPLICA IDENTITY %s, the log gives the keys of changed rows', async (identity) => {
  const { after, sql } = await watched(`${PLAIN}; ALTER TABLE t REPLICA IDENTITY ${identity}`);
  await sql("BEGIN; INSERT INTO t VALUES ('never', 60); ROLLBACK");
  const { keys } = await after(
    "INSERT INTO t VALUES (NULL, 1), ('é', 9007199254740993); INSERT INTO other VALUES (50)",
  );
  expect(keys).toEqual(['1', '9007199254740993']);
  expect((await after('UPDATE t SET id = 4 WHERE id = 1')).keys).toEqual(['1', '4']);
  expect((await after('DELETE FROM t WHERE id = 4')).keys).toEqual(['4']);
});

test('keys of text, UUIDs and bytes are exact, also one that is stored out of line and does not change', async () => {
  const { after } = await watched(
    'CREATE TABLE t (n int, a text STORAGE EXTERNAL, b uuid, c bytea, PRIMARY KEY (a, b, c))',
    ['c', 'a', 'b'],
  );
  const [text, uuid] = [`\ufeff日本😀${'x'.repeat(2500)}`, '123e4567-e89b-12d3-a456-426655440000'];
  expect((await after(`INSERT INTO t VALUES (1, '${text}', '${uuid}', '\\x00ff')`)).keys).toEqual([
    `00ff ${text} ${uuid}`,
  ]);
  expect((await after('UPDATE t SET n = 2')).keys).toEqual([`00ff ${text} ${uuid}`]);
});

test('a row that moves between partitions gives both keys', async () => {
  const { after } = await watched(`${PARTITIONED}; INSERT INTO t VALUES (1)`);
  expect((await after('UPDATE t SET id = 11')).keys).toEqual(['1', '11']);
});

test.for([
  [PLAIN, 'TRUNCATE t'],
  [PLAIN, "ALTER TABLE t ALTER text TYPE text USING text || 'x'"],
  [PLAIN, 'ALTER TABLE t RENAME TO old; ALTER TABLE other RENAME TO t'],
  [PARTITIONED, 'TRUNCATE low'],
  [PARTITIONED, 'ALTER TABLE t DETACH PARTITION low'],
])('%s: %s is a gap', async ([setUp, statement]) => {
  const { after } = await watched(setUp);
  expect((await after(`${statement}; SELECT pg_sleep(3)`)).gap).toMatch(/truncated|altered/);
});

test('a slot that was dropped is a gap', async () => {
  const { after, log } = await watched(PLAIN);
  await after('SELECT 1');
  const drop = `SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots WHERE slot_name LIKE '%${log.token}'`;
  expect((await after(`${drop}; INSERT INTO t VALUES ('a', 1)`)).gap).toMatch(/slot/);
  await log.start();
});

test('a large transaction comes in bounded batches, and small ones after it are not lost at the limit', async () => {
  const { after, sql } = await watched(PLAIN, ['id'], 1000);
  await sql(`INSERT INTO t SELECT 'a', seq FROM ${upTo(20_000)}`);
  const { keys, sizes } = await after(
    "DO $$BEGIN FOR id IN 1..2500 LOOP INSERT INTO t VALUES ('b', -id); COMMIT; END LOOP; END$$",
  );
  expect(keys).toHaveLength(22_500);
  expect(Math.max(...sizes)).toBe(1000);
});

test('the slot lets go of the WAL of other tables while its own is idle', async () => {
  const { after, log, sql } = await watched(PLAIN);
  const held = async () => (await log.database.logState(log.token)).logBytes;
  await sql(`INSERT INTO other SELECT seq, repeat('a', 1000) FROM ${upTo(20_000)}`);
  expect(await held()).toBeGreaterThan(20e6);
  await vi.waitFor(async () => expect(await after('CHECKPOINT').then(held)).toBeLessThan(10e6), 100_000);
});

test('two follows share a publication, and the last to go removes it', async () => {
  const { log, url, sql } = await watched(PLAIN);
  const second = await logOf('postgres', url);
  await second.start();
  const publications = () => sql("SELECT 1 FROM pg_publication_rel WHERE prrelid = 't'::regclass");
  expect(await log.database.removeLog(log.token)).toEqual([expect.stringContaining('slot')]);
  expect(await publications()).toHaveLength(1);
  expect(await second.database.removeLog(second.token)).toHaveLength(2);
  expect(await publications()).toHaveLength(0);
});

test('a user who may only read is told the statements that are missing, and they work', async () => {
  const { reader, sql } = await postgresSchema(`${PLAIN}; ALTER TABLE t REPLICA IDENTITY NOTHING`);
  const log = await logOf('postgres', (await reader()).url);
  const missing = await log.missing();
  expect(missing.map((statement) => statement.split(' ', 2).join(' '))).toEqual([
    'ALTER ROLE',
    'ALTER TABLE',
    'CREATE PUBLICATION',
  ]);
  for (const statement of missing) await sql(statement);
  expect(await log.missing()).toEqual([]);
  const after = await watch(log);
  expect((await after(() => sql("INSERT INTO t VALUES ('a', 1); UPDATE t SET text = 'b'"))).keys).toEqual(['1']);
  await sql(`DROP PUBLICATION ${missing[2].split(' ')[2]}`);
});

test.for([
  ['CREATE TABLE t (id int)', /no primary key/],
  ['CREATE UNLOGGED TABLE t (id int PRIMARY KEY)', /unlogged/],
  ['CREATE TABLE t (id timestamptz PRIMARY KEY)', /the type of the key/],
  ['CREATE TABLE t (n int, id int PRIMARY KEY GENERATED ALWAYS AS (n) STORED)', /generated/],
])('%s is polled, and never published', async ([setUp, why]) => {
  expect((await logOf('postgres', (await postgresSchema(setUp)).url)).whyNot).toMatch(why);
});
