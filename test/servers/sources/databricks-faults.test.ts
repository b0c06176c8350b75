import { inspect } from 'node:util';
import { Field, Int64, Struct } from 'apache-arrow';
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { JobError, TransientError } from '../../../src/job/errors';
import { startDatabricks } from '../../stand-ins/databricks.mjs';
import { startForwardProxy, stubEnv } from '../../support/network';
import { products, range } from '../../support/products';
import { sourceIn } from '../../support/source-runs';

const table = 'main.shop.products';
const ALL = range(0, 300);

let warehouse: Awaited<ReturnType<typeof startDatabricks>>;
beforeAll(async () => {
  warehouse = await startDatabricks({ chunkRows: 100, batchRows: 40 });
  warehouse.write(
    table,
    products(ALL, { shop: [new Struct([new Field('no', new Int64())]), () => ({ no: 2n ** 60n })] }),
  );
});
afterEach(() => warehouse.reset());
afterAll(() => warehouse.close());

const open = (connection = warehouse.connection, signal?) =>
  sourceIn({ lake: connection }, { type: 'databricks', table }, signal);

/** Describes the table in peace, and then reads it with these faults. */
async function readWith(faults, source = open()) {
  const description = await source.describe();
  Object.assign(warehouse.faults, faults);
  return source.read(description, 130);
}

function expectNoSecret(value) {
  const text = inspect(value, { depth: null });
  expect(warehouse.secrets().filter((secret) => text.includes(secret))).toEqual([]);
}

async function failureOf(work) {
  const error = await work.then(
    () => expect.unreachable('it succeeded'),
    (error) => error,
  );
  expectNoSecret(error);
  return error;
}

const spoilt = (as, times) => ({ downloads: Array(times).fill({ chunk: 1, as }) });
const refusedWith = (error) => ({ refusals: [{ status: 400, body: { error } }] });

describe('on the stand-in warehouse', () => {
  test.each([
    ['a cold warehouse', { pending: 3 }],
    ['429 and 503', { refusals: [{ status: 429, retryAfter: '0' }, { status: 503 }] }],
    ['polls that get a 502', { pending: 2, refusals: [null, { status: 502 }, null, { status: 500 }] }],
    ['storage that is busy eight times', spoilt('busy', 8)],
    ['expired links', { expiredLinks: 2 }],
    ['a statement that closes after its last chunk', { closeAfterLastChunk: true, expiredLinks: 2 }],
    ...['empty', 'no rows', 'short', 'dropped'].map((as) => [`a chunk that once arrives ${as}`, spoilt(as, 1)]),
  ])('every row arrives once, from one run of the statement, despite %s', async (_, faults) => {
    const { ids, description, chunks } = await readWith(structuredClone(faults));
    expect(ids).toEqual(ALL);
    expect(warehouse.statements.filter(({ sql }) => /^SELECT \*.*VERSION AS OF 0$/.test(sql))).toHaveLength(1);
    expect(warehouse.faults).toMatchObject({ pending: 0, refusals: [], expiredLinks: 0, downloads: [] });
    expectNoSecret([description.snapshot, chunks]);
  });

  test.each([
    ['a chunk that stays empty', spoilt('empty', 9), TransientError, /Chunk 1 .* 0 rows in place of 100/],
    ['a chunk that stays short', spoilt('short', 9), TransientError, /Chunk 1 .* cut short/],
    ['links that never work', { expiredLinks: 99 }, TransientError, /HTTP 403/],
    ['a warehouse under maintenance', { failures: ['SERVICE_UNDER_MAINTENANCE'] }, TransientError, /MAINTENANCE/],
    ['HTTP 500', { refusals: [{ status: 500 }] }, TransientError, /HTTP 500/],
    ['a statement that fails inside HTTP 200', { failures: ['BAD_REQUEST'] }, JobError, /BAD_REQUEST/],
    ['an error that is an object', refusedWith({ message: 'No room' }), JobError, /HTTP 400: No room\)/],
    ['an error with no message', refusedWith({ code: 7 }), JobError, /HTTP 400: \{"code":7\}/],
    ['a truncated result', { truncateAt: 200 }, JobError, /short at 200 rows.*`where`/],
    ['a compressed result', { compression: 'LZ4_FRAME' }, JobError, /LZ4_FRAME/],
  ])('%s is a failure, never fewer rows', async (_, faults, Kind, message) => {
    const error = await failureOf(readWith(faults));
    expect(error).toBeInstanceOf(Kind);
    expect(error.message).toMatch(message);
  });

  test('a long Retry-After is left to the retry policy', async () => {
    const error = await failureOf(readWith({ refusals: [{ status: 429, retryAfter: '120' }] }));
    expect(error).toMatchObject({ name: 'TransientError', retryAfterMs: 120_000 });
  });

  test('a result that expires midway is a transient error, and the next run, with other borders, is whole', async () => {
    const error = await failureOf(readWith({ expireResultAfter: 1, shiftingBorders: true }));
    expect(error).toBeInstanceOf(TransientError);
    expect(error.message).toContain('no longer has the result');
    expect((await readWith({})).ids).toEqual(ALL);
  });

  test('arrays and structs sent as JSON text give the same rows', async () => {
    const { lines } = await open().run();
    warehouse.faults.complexAsText = true;
    expect((await open().run()).lines).toEqual(lines);
  });

  test('an abort cancels the statement that is waiting', async () => {
    const abort = new AbortController();
    const failure = failureOf(readWith({ pending: Infinity }, open(undefined, abort.signal)));
    await vi.waitUntil(() => warehouse.faults.pending > 0 && warehouse.statements.at(-1).state === 'PENDING', 20_000);
    abort.abort();
    expect((await failure).name).toBe('AbortError');
    await vi.waitUntil(() => warehouse.statements.at(-1).state === 'CANCELED', 20_000);
  });

  test('an abort ends a download that has stalled', async () => {
    const abort = new AbortController();
    const faults = spoilt('stalled', 1);
    const failure = failureOf(readWith(faults, open(undefined, abort.signal)));
    await vi.waitUntil(() => faults.downloads.length === 0, 20_000);
    abort.abort();
    expect((await failure).name).toBe('AbortError');
  });

  test('describing runs no statement that returns the whole table, and an unchanged table no SELECT', async () => {
    const { sync, rows } = await open().describe({});
    expect(rows).toBe(300);
    expect(warehouse.statements.map((statement) => statement.rows)).toEqual([1, 1, 200, 1]);
    warehouse.reset();
    await open().run({ sync: { since: sync.mark } });
    expect(warehouse.statements.map(({ sql }) => sql.split(' ')[0])).toEqual(['DESCRIBE', 'DESCRIBE']);
  });

  test('a view is read unpinned with a warning, and a change of its columns is noticed', async () => {
    warehouse.write('main.shop.view', products([1]), { isView: true });
    const source = sourceIn({ lake: warehouse.connection }, { type: 'databricks', table: 'main.shop.view' });
    const { ids, description } = await source.run();
    expect([ids, description.warnings]).toEqual([[1], [expect.stringContaining('without a pinned version')]]);
    warehouse.write('main.shop.view', products([1]).select(['id']));
    await expect(source.read(description)).rejects.toThrow('columns changed');
  });

  describe('a watermark sync', () => {
    const stamped = (...stamps) =>
      products(range(0, stamps.length), { updated: [new Int64(), (id) => BigInt(stamps[id])] });

    async function afterWriting(name, stamps, options) {
      const source = sourceIn({ lake: warehouse.connection }, { type: 'databricks', table: name });
      const sync = (since?) => source.run({ sync: { watermark: 'updated', since } });
      const write = (...all) => warehouse.write(name, stamped(...all), { isView: options.isView });
      write(10, 50);
      const { mark } = await sync();
      warehouse.write(name, stamped(...stamps), options);
      write(...stamps);
      const next = await sync(mark);
      expect([next.scope, next.ids]).toEqual(['all', [0, 1, 2]]);

      write(...stamps, stamps[2] + 1);
      expect(await sync(next.mark)).toMatchObject({ scope: 'changes', ids: [2, 3] });
    }

    test.each(['RESTORE', 'CREATE OR REPLACE TABLE AS SELECT', 'CLONE'])(
      'reads every row once after %s, though the highest value rose',
      (operation) => afterWriting(`main.shop.t${operation.length}`, [1, 2, 60], { operation }),
    );

    test.each([false, true])('reads every row once when the highest value falls; of a view: %s', (isView) =>
      afterWriting(`main.shop.fallen_${isView}`, [1, 2, 3], { isView }),
    );
  });

  test('the workspace and its storage are reached through HTTP_PROXY', async () => {
    const proxy = await startForwardProxy();
    stubEnv({ HTTP_PROXY: proxy.url, NO_PROXY: '', no_proxy: '' });
    expect((await open().run()).ids).toEqual(ALL);
    expect(new Set(proxy.seen.map((request) => request.split(' ')[1])).size).toBe(2);
  });

  test('a service principal logs in once, and again when its token has expired', async () => {
    const source = open(warehouse.oauthConnection);
    const before = warehouse.loginCount();
    expect((await source.run()).ids).toEqual(ALL);
    expect(warehouse.loginCount()).toBe(before + 1);
    warehouse.skip(61 * 60_000);
    expect((await source.run()).ids).toEqual(ALL);
    expect(warehouse.loginCount()).toBe(before + 2);
  });

  test.each([
    ['token', 'connection', { token: 'dapi-wrong' }, /HTTP 403.*Check its `token`/],
    ['token with a line break', 'connection', { token: 'dapi-wrong\nmore' }, /Copy it again/],
    ['secret', 'oauthConnection', { clientSecret: 'dapi-wrong' }, /HTTP 401.*`clientSecret`/],
    ['warehouse', 'connection', { warehouseId: 'none' }, /`warehouseId`/],
    ['kind of login', 'connection', { token: undefined }, /needs either `token`/],
    ['scheme', 'connection', { host: 'ftp://127.0.0.1' }, /https address/],
  ])('a wrong %s fails for good, naming the setting and no secret', async (_, base, change, message) => {
    const error = await failureOf((async () => open({ ...warehouse[base], ...change }).describe())());
    expect(error).toMatchObject({ name: 'JobError', kind: 'BadInput', message: expect.stringMatching(message) });
    expect(error.message).not.toContain('dapi-wrong');
  });

  test('a workspace that cannot be reached is a transient error', async () => {
    const gone = await startDatabricks();
    await gone.close();
    const error = await failureOf(open(gone.connection).describe());
    expect(error).toMatchObject({ name: 'TransientError', message: expect.stringContaining('ECONNREFUSED') });
  });
});
