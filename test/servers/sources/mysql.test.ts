import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { BATCH_BYTES, batchBytes, dataOf } from '../../../src/data/batches';
import { cast } from '../../../src/data/cast';
import { typeName } from '../../../src/data/columns';
import { asFloatVector, withVectorHints } from '../../../src/data/infer';
import { JobError, TransientError } from '../../../src/job/errors';
import { hasVectors, isMariaDb, mysqlDatabase, upTo } from '../../support/mysql';
import { testConnections } from '../../support/servers';
import { sourceSuite } from '../../support/source-suite';
import { startTcpProxy } from '../../support/tcp-proxy';

async function suiteTable(rows) {
  const { name, sql } = await mysqlDatabase(
    'CREATE TABLE t (id BIGINT PRIMARY KEY, text TEXT, score DOUBLE, vec JSON)',
  );
  const values = rows.map(({ id, text, score, vec }) => [id, text, score, JSON.stringify(vec)]);
  for (let at = 0; at < values.length; at += 200) await sql('INSERT INTO t VALUES ?', [values.slice(at, at + 200)]);
  return `${name}.t`;
}

sourceSuite('A MySQL table', {
  store: async (rows) => ({ type: 'mysql', table: await suiteTable(rows) }),
  connections: testConnections,
});

sourceSuite('A MySQL query without a key', {
  store: async (rows) => ({ type: 'mysql', query: `SELECT * FROM ${await suiteTable(rows)};` }),
  connections: testConnections,
});

const UUID = isMariaDb ? 'UUID' : 'CHAR(36)';
const numbers = (count: number) => Array.from({ length: count }, (_, index) => index + 1);
const valuesOf = async (source, name = 'n') => (await source.rows()).map((row) => row[name]);
const sorted = (values) => values.toSorted((a, b) => a - b);
const isCopied = (source) => source.chunks.every(({ part }) => typeof part === 'string');
const ITEMS = `CREATE TABLE t (n INT PRIMARY KEY, title VARCHAR(40));
  INSERT INTO t SELECT seq, CONCAT('item ', seq) FROM ${upTo(35)}`;

describe('values', () => {
  const TYPES = [
    ['TINYINT(1)', '2', 'Int8', 2],
    ['TINYINT UNSIGNED', '255', 'Int16', 255],
    ['SMALLINT UNSIGNED', '65535', 'Int32', 65_535],
    ['MEDIUMINT', '-8388608', 'Int32', -8_388_608],
    ['INT UNSIGNED', '4294967295', 'Int64', 4_294_967_295n],
    ['BIGINT', '-9223372036854775808', 'Int64', -(2n ** 63n)],
    ['BIGINT', '9007199254740993', 'Int64', 2n ** 53n + 1n],
    ['BIGINT UNSIGNED', '18446744073709551615', 'UInt64', 2n ** 64n - 1n],
    ['DECIMAL(40,5)', `-${'1'.repeat(30)}.5`, 'VarChar', `-${'1'.repeat(30)}.50000`],
    ['FLOAT', '0.123456789', 'Float', Math.fround(0.123456789)],
    ['DOUBLE', '-1.2345678901234568e-300', 'Double', -1.2345678901234568e-300],
    ['BIT(1)', "b'1'", 'Bool', true],
    ['BIT(12)', "b'100000000001'", 'Int64', 2049n],
    ['BIT(64)', '18446744073709551614', 'UInt64', 2n ** 64n - 2n],
    ['YEAR', '2024', 'Int16', 2024],
    ['DATE', "'2024-02-29'", 'VarChar', '2024-02-29'],
    ['DATE', "'0000-00-00'", 'VarChar', null],
    ['DATETIME', "'2024-03-31 00:00:00'", 'VarChar', '2024-03-31T00:00:00'],
    ['DATETIME(6)', "'2024-03-31 02:30:00.000120'", 'VarChar', '2024-03-31T02:30:00.000120'],
    ['TIMESTAMP(3) NULL', "'2024-03-31 02:30:00'", 'VarChar', '2024-03-31T02:30:00.000Z'],
    ['TIME(2)', "'-838:59:58.5'", 'VarChar', '-838:59:58.50'],
    ['VARCHAR(20)', "'\ufeff茶 🫖 '", 'VarChar', '\ufeff茶 🫖 '],
    ['VARCHAR(20) CHARSET latin1', "'café €'", 'VarChar', 'café €'],
    ['VARCHAR(20) COLLATE utf8mb4_bin', "''", 'VarChar', ''],
    ["ENUM('b','a')", "'a'", 'VarChar', 'a'],
    ["SET('x','y')", "'x,y'", 'VarChar', 'x,y'],
    ['JSON', `'{"n": 9007199254740993}'`, 'JSON', '{"n": 9007199254740993}'],
    ['BLOB', "X'00ff80'", 'Bytes', [0, 255, 128]],
    [UUID, "'123e4567-e89b-12d3-a456-426655440000'", 'VarChar', '123e4567-e89b-12d3-a456-426655440000'],
    ['POINT', 'POINT(1.5, 2)', 'VarChar', 'POINT(1.5 2)'],
  ];

  test.each([{ table: 't' }, { query: 'SELECT * FROM t ORDER BY n' }])('arrive exact from %j', async (spec) => {
    const { plan } = await mysqlDatabase(`
      CREATE TABLE t (n INT PRIMARY KEY, ${TYPES.map(([type], at) => `c${at} ${type}`)});
      INSERT INTO t VALUES (1, ${TYPES.map(([, value]) => value)}), (2, ${TYPES.map(() => 'NULL')})`);
    const source = await plan(spec);
    const [values, nulls] = await source.rows();
    const found = TYPES.map(([type, sql], at) => [
      type,
      sql,
      typeName(source.description.columns[at + 1]),
      values[`c${at}`],
    ]);
    expect(found).toEqual(TYPES);
    expect(Object.values(nulls)).toEqual([2, ...TYPES.map(() => null)]);
  });

  test('text arrives whole from a server that narrows the character set of each new session', async () => {
    const { plan, sql, reader } = await mysqlDatabase("CREATE TABLE t (n TEXT); INSERT INTO t VALUES ('茶 🫖')");
    await sql("SET GLOBAL init_connect = 'SET NAMES latin1'");
    onTestFinished(() => sql("SET GLOBAL init_connect = ''"));
    expect(await valuesOf(await plan({ table: 't' }, { url: (await reader()).url }))).toEqual(['茶 🫖']);
  });

  const DATES = `CREATE TABLE t (n INT PRIMARY KEY, at DATETIME NOT NULL, flag TINYINT(1));
    INSERT INTO t VALUES (1, '0000-00-00 00:00:00', 0), (2, '2024-03-31 02:30:00', 2)`;

  test('a zero date is null, and a time that a zone skips is the same on workers in any zone', async () => {
    const { plan } = await mysqlDatabase(DATES);
    onTestFinished(() => void vi.unstubAllEnvs());
    const offsets = [];
    for (const zone of ['Europe/Berlin', 'America/Los_Angeles']) {
      vi.stubEnv('TZ', zone);
      offsets.push(new Date(0).getTimezoneOffset());
      expect(await valuesOf(await plan({ table: 't' }), 'at')).toEqual([null, '2024-03-31T02:30:00']);
    }
    expect(offsets).toEqual([-60, 480]);
  });

  test("Connector/J's settings for zero dates and TINYINT(1) are honoured", async () => {
    const { plan, url } = await mysqlDatabase(DATES);
    const source = await plan({ table: 't' }, { url: `jdbc:${url}?zeroDateTimeBehavior=round&tinyInt1isBit=true` });
    expect(await source.rows()).toEqual([
      { n: 1, at: '0001-01-01T00:00:00', flag: false },
      { n: 2, at: '2024-03-31T02:30:00', flag: true },
    ]);
    await expect(plan({ table: 't' }, { url: `${url}?zeroDateTimeBehavior=EXCEPTION` })).rejects.toThrow(
      /"at".*zero date/,
    );
  });

  test('vectors kept as JSON, as text and as packed float32 all become the same vector', async () => {
    const vector = new Float32Array([0.5, -1.25, 3, 0.1]);
    const { plan, sql } = await mysqlDatabase('CREATE TABLE t (a JSON, b TEXT, c BLOB)');
    await sql('INSERT INTO t VALUES (?)', [['[0.5, -1.25, 3, 0.1]', '[0.5,-1.25,3,0.1]', Buffer.from(vector.buffer)]]);
    const { columns, sample } = (await plan({ table: 't' })).description;
    for (const column of withVectorHints(columns, sample)) {
      const { data, bad } = cast(dataOf(sample, column.name), column, asFloatVector(column, 'The test'));
      expect([data.children[0].values, bad]).toEqual([vector, []]);
    }
  });
});

describe.runIf(hasVectors)('a VECTOR column', () => {
  test('arrives as its float32 values', async () => {
    const { plan } = await mysqlDatabase(`CREATE TABLE t (n INT PRIMARY KEY, v VECTOR(3));
      INSERT INTO t VALUES (1, STRING_TO_VECTOR('[0.5, -1.25, 0.1]')), (2, NULL)`);
    expect(await valuesOf(await plan({ table: 't' }), 'v')).toEqual([[0.5, -1.25, Math.fround(0.1)], null]);
  });
});

describe('ranges', () => {
  test.each([
    ['sparse and skewed integers', 'k BIGINT', 'IF(seq < 50, CAST(seq AS SIGNED) - 9223372036854775807, seq << 50)'],
    ['neighbours beyond 2^63', 'k BIGINT UNSIGNED', '18446744073709551555 + seq'],
    ['decimals that no double tells apart', 'k DECIMAL(40,2)', `${'1'.repeat(30)} + seq / 100`],
    ['text in mixed case and accents', 'k VARCHAR(20)', "CONCAT(ELT(1 + seq % 6, 'a', 'B', 'É', 'e ', '', '🫖'), seq)"],
    ['text full of quotes', 'k VARCHAR(20) COLLATE utf8mb4_bin', "CONCAT(CHAR(39, 92, 34, 96, 63, 0), seq, '\\\\')"],
    ['latin1 text', 'k VARCHAR(20) CHARSET latin1', "CONCAT(ELT(1 + seq % 3, 'ö', 'z', '€'), seq)"],
    ['bytes', 'k BINARY(16)', 'UNHEX(LEFT(SHA2(seq, 224), 32))'],
    ['UUIDs', `k ${UUID}`, "CONCAT(LEFT(SHA2(seq, 224), 12), '1000a', RIGHT(SHA2(seq, 224), 15))"],
    ['times', 'k DATETIME(6)', "'2024-03-31 02:30:00' + INTERVAL seq MICROSECOND"],
    ['three columns', 'k CHAR(1), j INT, i VARCHAR(9)', "ELT(1 + seq % 3, 'a', 'A', 'b'), seq % 4, seq"],
  ])('a primary key of %s is cut into even chunks that hold each row once', async (_, columns, values) => {
    const key = columns.split(', ').map((column) => column[0]);
    const { plan } = await mysqlDatabase(`CREATE TABLE t (n INT, ${columns}, PRIMARY KEY (${key}));
      INSERT INTO t SELECT seq, ${values} FROM ${upTo(60)}`);
    const source = await plan({ table: 't' }, { chunkRows: 7 });
    expect(source.description).toMatchObject({ key, keyIsUnique: true, rows: 60 });
    expect(isCopied(source)).toBe(false);
    const sizes = await Promise.all(source.chunks.map(async (chunk) => (await source.rows([chunk])).length));
    expect(sizes).toEqual([...Array(8).fill(7), 4]);
    expect(sorted(await valuesOf(source))).toEqual(numbers(60));
  });

  test.each([
    ['a key that repeats, beside a primary key', 'n INT PRIMARY KEY, k INT', 'seq % 3', { key: 'k' }, false],
    ['a unique key with NULLs', 'n INT PRIMARY KEY, k INT UNIQUE', 'IF(seq % 2, seq, NULL)', { key: 'k' }, false],
    ['a plain index whose values are distinct', 'n INT, k INT, KEY (k)', 'seq', { key: 'k' }, false],
    ['a key that repeats, and no other', 'n INT, k INT, KEY (k)', 'seq % 3', { key: 'k' }, true],
    ['a key that repeats but for case', 'n INT, k CHAR(2), KEY (k)', 'CHAR(seq + 64)', { key: 'k' }, true],
    ['a key with one NULL, and no other', 'n INT, k INT, KEY (k)', 'NULLIF(seq, 9)', { key: 'k' }, true],
    ['a key without an index', 'n INT, k INT', 'seq', { key: 'k' }, true],
    ['a key of floats', 'n INT, k FLOAT, KEY (k)', 'seq / 7', { key: 'k' }, true],
    ['no key at all', 'n INT, k INT', '1', {}, true],
  ])('a table with %s loses nothing, and its key is not called unique', async (_, columns, value, spec, copied) => {
    const { plan } = await mysqlDatabase(
      `CREATE TABLE t (${columns}); INSERT INTO t SELECT seq, ${value} FROM ${upTo(60)}`,
    );
    const source = await plan({ table: 't', ...spec }, { chunkRows: 7 });
    expect(sorted(await valuesOf(source))).toEqual(numbers(60));
    expect([source.description.keyIsUnique, isCopied(source), source.chunks.length]).toEqual([false, copied, 9]);
  });

  test('a query with a key is read by ranges, unless each page would run it again', async () => {
    const { plan } = await mysqlDatabase(ITEMS);
    for (const [query, copied] of [
      ["SELECT n, UPPER(title) AS title FROM t WHERE title <> '?' -- all of them", false],
      ['WITH few AS (SELECT * FROM t LIMIT 100) SELECT n FROM few', true],
    ]) {
      const source = await plan({ query, key: 'n' }, { chunkRows: 10 });
      expect([await valuesOf(source), isCopied(source)]).toEqual([numbers(35), copied]);
    }
  });

  test('a copied query keeps its order, which decides between rows of one key', async () => {
    const { plan } = await mysqlDatabase(ITEMS);
    const source = await plan({ query: 'SELECT n, n % 2 AS k FROM t ORDER BY n DESC', key: 'k' }, { chunkRows: 10 });
    expect(await valuesOf(source)).toEqual(numbers(35).reverse());
  });

  test('a view is read like a table', async () => {
    const { plan } = await mysqlDatabase(`${ITEMS}; CREATE VIEW v AS SELECT * FROM t`);
    expect(await valuesOf(await plan({ table: 'v', key: 'n' }, { chunkRows: 10 }))).toEqual(numbers(35));
  });

  test('`columns` and `where` narrow the rows, and the key need not be among the columns', async () => {
    const { plan } = await mysqlDatabase(ITEMS);
    const source = await plan({ table: 't', columns: ['TITLE'], where: 'n = 2 OR n > 33 # two' }, { chunkRows: 1 });
    expect(await source.rows()).toEqual([{ title: 'item 2' }, { title: 'item 34' }, { title: 'item 35' }]);
    expect(source.description).toMatchObject({ key: [], keyIsUnique: false, rows: 3 });
  });

  test('rows added beyond either end after planning are still read', async () => {
    const { plan, sql } = await mysqlDatabase(ITEMS);
    const source = await plan({ table: 't' }, { chunkRows: 7 });
    await sql('INSERT INTO t (n) VALUES (0), (36)');
    expect(await valuesOf(source)).toEqual([0, ...numbers(36)]);
  });

  test('pages stay bounded when rows suddenly grow', async () => {
    const { plan } = await mysqlDatabase(`CREATE TABLE t (n INT PRIMARY KEY, body LONGTEXT);
      INSERT INTO t SELECT seq, REPEAT('x', IF(seq = 1530, 9000000, IF(seq BETWEEN 1500 AND 1520, 1000000, 1))) FROM ${upTo(2000)}`);
    const source = await plan({ table: 't' }, { chunkRows: 5000 });
    const batches = await source.batches();
    expect(Math.max(...batches.map(batchBytes))).toBeLessThan(2.2 * BATCH_BYTES);
    expect(batches.flatMap((batch) => [...dataOf(batch, 'n').values])).toEqual(numbers(2000));
  });
});

describe('safety', () => {
  test('names with quotes, backticks and dots stay names', async () => {
    const { plan } = await mysqlDatabase(
      "CREATE TABLE `a``b.'c?` (`k``\\'` INT PRIMARY KEY); INSERT INTO `a``b.'c?` VALUES (1), (2)",
    );
    expect(await valuesOf(await plan({ table: "a`b.'c?" }, { chunkRows: 1 }), "k`\\'")).toEqual([1, 2]);
  });

  test('`query` and `where` can neither write nor run a second statement, whatever the URL says', async () => {
    const { plan, sql, url } = await mysqlDatabase(`${ITEMS}; CREATE TABLE log (n INT);
      CREATE FUNCTION writes() RETURNS INT BEGIN INSERT INTO log VALUES (1); RETURN 1; END`);
    const options = { url: `${url}?multipleStatements=true` };
    await expect(plan({ table: 't', where: 'writes()' }, options)).rejects.toThrow(/read-only sessions/);
    for (const query of ['DELETE FROM t', 'SELECT 1) AS a; DELETE FROM t; SELECT * FROM (SELECT 1']) {
      await expect(plan({ query }, options)).rejects.toThrow(/single SELECT/);
    }
    expect(await sql('SELECT (SELECT COUNT(*) FROM t) AS kept, (SELECT COUNT(*) FROM log) AS logged')).toEqual([
      { kept: 35, logged: 0 },
    ]);
  });

  test('a user who may only read one table can read it, and the plan holds no password', async () => {
    const { plan, reader } = await mysqlDatabase(ITEMS);
    const source = await plan({ table: 't' }, { url: (await reader('p@ss/w?rd#')).url });
    expect(await valuesOf(source)).toEqual(numbers(35));
    expect(JSON.stringify([source.description.snapshot, source.chunks])).not.toContain('p@ss');
  });

  test.skipIf(isMariaDb)('a first login without TLS needs `allowPublicKeyRetrieval`, and says so', async () => {
    const { plan, reader } = await mysqlDatabase(ITEMS);
    const { url } = await reader();
    const login = (parameters: string) => plan({ table: 't' }, { url: `${url}?${parameters}` });
    await expect(login('useSSL=false')).rejects.toMatchObject({
      kind: 'BadInput',
      message: expect.stringContaining('`allowPublicKeyRetrieval=true`'),
    });
    expect(await valuesOf(await login('useSSL=false&allowPublicKeyRetrieval=true'))).toEqual(numbers(35));
  });

  test('a mistake is a permanent error with its remedy, and without the password', async () => {
    const { plan, url } = await mysqlDatabase(ITEMS);
    const wrong = (part: object) => ({ url: Object.assign(new URL(url), part).href });
    for (const [spec, options, message] of [
      [{ table: 't' }, wrong({ password: 'not-the-secret' }), /Access denied.*Check the user and password/],
      [{ table: 't' }, wrong({ pathname: 'nowhere' }), /Unknown database 'nowhere'.*Check the database/],
      [{ table: 't' }, wrong({ pathname: '' }), /Name a database/],
      [{ table: 't' }, wrong({ search: 'sslMode=VERIFY_CA' }), isMariaDb ? /offers no TLS/ : /TLS with .* failed/],
      ...(isMariaDb ? [[{ table: 't' }, wrong({ search: 'sslMode=REQUIRED' }), /offers no TLS/]] : []),
      [{ table: 'missing' }, {}, /missing' doesn't exist.*Check the table's name/],
      [{ table: 't', key: 'titel' }, {}, /`key` names the column "titel".*title/],
      [{ table: 't', columns: ['m'] }, {}, /`columns` names the column "m"/],
      [{ table: 't', where: 'price > 1' }, {}, /Unknown column 'price'/],
      [{ query: 'SELECT n, n FROM t' }, {}, /name of its own/],
    ]) {
      const error = await plan(spec, options).catch((thrown) => thrown);
      expect(error).toBeInstanceOf(JobError);
      expect(error.message).toMatch(message);
      expect(error.message).not.toMatch(/secret/);
    }
  });

  test('a column that was retyped under the job is an error, not wrong values', async () => {
    const { plan, sql } = await mysqlDatabase(ITEMS);
    const source = await plan({ table: 't' });
    await sql('ALTER TABLE t MODIFY n BIGINT; INSERT INTO t (n) VALUES (1 << 40)');
    await expect(source.rows()).rejects.toThrow(/"n" is Int32.*not in the range of Int32/);
  });
});

describe('faults', () => {
  async function behindProxy(rows: number, parameters = '') {
    const database = await mysqlDatabase(`CREATE TABLE t (n INT PRIMARY KEY, title VARCHAR(40));
      INSERT INTO t SELECT seq, CONCAT('<row ', seq, '>') FROM ${upTo(rows)}`);
    const proxy = await startTcpProxy(Number(new URL(database.url).port));
    onTestFinished(() => proxy.close());
    // The proxy finds its moment in the text of a row, which TLS would hide.
    const search = `sslMode=DISABLED&allowPublicKeyRetrieval=true&${parameters}`;
    const url = Object.assign(new URL(database.url), { port: proxy.port, search }).href;
    return { proxy, plan: (spec) => database.plan(spec, { url, chunkRows: rows }) };
  }

  test('a connection dropped at row 20,000 of 50,000 is a transient error, and the retry gives 50,000 rows', async () => {
    const { proxy, plan } = await behindProxy(50_000);
    const source = await plan({ table: 't' });
    proxy.cutAt('<row 20000>');
    await expect(source.rows()).rejects.toBeInstanceOf(TransientError);
    expect(await valuesOf(source)).toEqual(numbers(50_000));

    proxy.cutAt('<row 20000>');
    await expect(plan({ query: 'SELECT * FROM t' })).rejects.toBeInstanceOf(TransientError);
    expect(await valuesOf(await plan({ query: 'SELECT * FROM t' }))).toEqual(numbers(50_000));
    await expect.poll(proxy.openConnections).toBe(0);
  });

  test('a server that falls silent is given up after socketTimeout', async () => {
    const { proxy, plan } = await behindProxy(500, 'socketTimeout=1500');
    const source = await plan({ table: 't' });
    proxy.stallAt('<row 400>');
    await expect(source.rows()).rejects.toMatchObject({
      name: 'TransientError',
      message: expect.stringMatching(/socketTimeout/),
    });
  });

  test('pages shrink until they fit a limit on the time of a statement', async () => {
    const { plan, sql, reader } = await mysqlDatabase(
      `CREATE TABLE t (n INT PRIMARY KEY) SELECT seq AS n FROM ${upTo(5)}`,
    );
    const { account, url } = await reader();
    if (isMariaDb) await sql(`ALTER USER ${account} WITH MAX_STATEMENT_TIME 0.5`);
    else {
      // MySQL has no such limit for one user.
      await sql('SET GLOBAL max_execution_time = 500');
      onTestFinished(() => sql('SET GLOBAL max_execution_time = 0'));
    }
    const source = await plan({ table: 't', where: 'n < 6 OR NOT SLEEP(n * 0 + 0.002)' }, { url });
    await sql(`INSERT INTO t SELECT seq FROM ${upTo(300)} WHERE seq > 5`);
    expect(await valuesOf(source)).toEqual(numbers(300));
  });

  test('an abort ends a read that is waiting, and closes its connection', async () => {
    const { proxy, plan } = await behindProxy(500);
    const source = await plan({ table: 't' });
    const stop = new AbortController();
    proxy.stallAt('<row 400>');
    const reading = source.read(source.chunks[0], stop.signal)[Symbol.asyncIterator]().next();
    await expect.poll(proxy.faults, { timeout: 20_000 }).toBe(1);
    stop.abort(new Error('cancelled'));
    await expect(reading).rejects.toThrow(/^cancelled$/);
    await expect.poll(proxy.openConnections).toBe(0);
  });

  test('a server that is down is a transient error', async () => {
    const proxy = await startTcpProxy(0);
    await proxy.close();
    const { plan } = await mysqlDatabase();
    const error = await plan({ table: 't' }, { url: `mysql://app@127.0.0.1:${proxy.port}/x` }).catch(
      (thrown) => thrown,
    );
    expect([error.name, error.message]).toEqual(['TransientError', expect.stringContaining('ECONNREFUSED')]);
  });

  test('between batches no result is open, so losing the connection there costs nothing', async () => {
    const { plan, sql, name } = await mysqlDatabase(
      `CREATE TABLE t (n INT PRIMARY KEY) SELECT seq AS n FROM ${upTo(3000)}`,
    );
    const source = await plan({ table: 't' }, { chunkRows: 3000 });
    const others = () =>
      sql('SELECT id, command FROM information_schema.processlist WHERE db = ? AND id <> CONNECTION_ID()', [name]);
    const found = [];
    for await (const batch of source.read(source.chunks[0])) {
      if (found.length === 0) {
        await expect.poll(others).toEqual([{ id: expect.anything(), command: 'Sleep' }]);
        await sql(`KILL ${(await others())[0].id}`);
        await expect.poll(others).toEqual([]);
      }
      found.push(...dataOf(batch, 'n').values);
    }
    expect(found).toEqual(numbers(3000));
  });
});
