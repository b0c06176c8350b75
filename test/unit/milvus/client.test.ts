import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';
import { status as Grpc } from '@grpc/grpc-js';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { JobError, TransientError } from '../../../src/job/errors';
import { describeCollection } from '../../../src/milvus/collections';
import { endpointOf } from '../../../src/milvus/endpoint';
import { keyRangeFilter, keysFilter } from '../../../src/milvus/filters';
import { awaitIndexes } from '../../../src/milvus/indexes';
import { search } from '../../../src/milvus/search';
import { serverOf } from '../../../src/milvus/server';
import { upsert } from '../../../src/milvus/write';
import { clientFor, milvusWithFaults, protos } from '../../support/milvus';
import { batchOf, field } from '../../support/typed-rows';

/** A stand-in that answers only with these handlers. */
async function standIn(handlers, options = {}) {
  const server = await milvusWithFaults(undefined, handlers, options.version);
  return { ...server, milvus: clientFor(server.connection, options) };
}
const failureOf = (promise) =>
  promise.then(
    () => expect.unreachable('it succeeded'),
    (error) => error,
  );

test("a large request and gRPC's copy of it are freed once it is answered, and not when it fails", async () => {
  const freed = vi.spyOn(MessagePort.prototype, 'postMessage');
  onTestFinished(() => freed.mockRestore());
  const buffersFreed = () => freed.mock.calls.filter(([message, buffers]) => message === null && buffers).length;
  const { milvus } = await standIn({
    HasCollection: () => ({ status: {} }),
    DropCollection: () => Promise.reject({ code: Grpc.UNAVAILABLE, details: 'no' }),
  });
  const request = { collectionName: 'c'.repeat(2 ** 20) };
  await failureOf(milvus.call('DropCollection', request));
  expect(buffersFreed()).toBe(0);
  await milvus.call('HasCollection', request);
  expect(buffersFreed()).toBe(2);
});

describe('an error status inside a successful gRPC reply', () => {
  test.each([
    ['not ready', { code: 1, errorCode: 'NotReadyServe', reason: 'service not ready' }, TransientError],
    ['a quota', { code: 9, errorCode: 'ForceDeny', reason: 'quota exceeded' }, TransientError],
    ['a lost node', { code: 65_535, errorCode: 1, reason: 'cannot reach node: connection refused' }, TransientError],
    ['only the old code', { errorCode: 'UnexpectedError', reason: 'something broke' }, TransientError],
    ["only the new code, as Lite's", { code: 1, reason: 'KeyError' }, TransientError],
    ['a partial load', { code: 65_535, errorCode: 1, reason: 'field text is not loaded' }, JobError],
    ['a full disk', { code: 7, errorCode: 'DiskQuotaExhausted', reason: 'disk limit' }, JobError],
    ['a bad parameter', { code: 1100, errorCode: 'IllegalArgument', reason: 'dim' }, JobError],
    ["Lite's bad input", { code: 6, errorCode: 6, reason: 'dim' }, JobError],
    ['bad input with no code', { code: 65_535, errorCode: 1, reason: 'invalid index type: X' }, JobError],
  ])('is thrown and sorted: %s', async (_, status, kind) => {
    const { milvus } = await standIn({ HasCollection: () => ({ status }), DropCollection: () => status });
    for (const method of ['HasCollection', 'DropCollection']) {
      const error = await failureOf(milvus.call(method, { collectionName: 'c' }));
      expect(error).toBeInstanceOf(kind);
      expect(error.message).toContain(`${method} on "c": ${status.reason}`);
    }
  });
});

test.each([
  ['UNAVAILABLE', TransientError],
  ['INTERNAL', TransientError],
  // Milvus Lite gives this when it drops a connection for pinging, as ours does during a call of several minutes.
  ['RESOURCE_EXHAUSTED', TransientError],
  ['UNIMPLEMENTED', JobError],
  ['PERMISSION_DENIED', JobError],
])('a call that ends in %s is sent once and thrown', async (name, kind) => {
  const { milvus, calls } = await standIn({ HasCollection: () => Promise.reject({ code: Grpc[name], details: 'no' }) });
  expect(await failureOf(milvus.call('HasCollection', {}))).toBeInstanceOf(kind);
  expect(calls).toHaveLength(1);
});

test.each([
  ['LoadStateLoading', TransientError],
  ['LoadStateLoaded', TransientError],
  ['LoadStateNotLoad', JobError],
])('"not loaded" is transient only for a collection that the server is loading again: %s', async (state, kind) => {
  const { milvus } = await standIn({
    Query: () => ({ status: { code: 101, errorCode: 1, reason: 'failed to query: collection not loaded' } }),
    GetLoadState: () => ({ status: {}, state }),
  });
  expect(await failureOf(milvus.call('Query', { collectionName: 'c' }))).toBeInstanceOf(kind);
});

test('a wrong password is permanent, and a token that the server echoes is not shown', async () => {
  const { connection, milvus } = await standIn({
    DropCollection: () => ({ code: 1400, reason: 'bad reader:hunter2' }),
  });
  const wrong = await failureOf(clientFor({ ...connection, token: 'reader:guess' }).server());
  expect(wrong).toMatchObject({ kind: 'BadInput', message: expect.stringContaining('`token`') });
  expect((await failureOf(milvus.call('DropCollection', {}))).message).not.toContain('hunter2');
});

test('a call that hangs ends at its deadline, or with the reason of the signal', async () => {
  const stop = new AbortController();
  const { milvus } = await standIn({ HasCollection: () => new Promise(() => {}) }, { signal: stop.signal });
  expect(await failureOf(milvus.call('HasCollection', {}, { timeoutMs: 50 }))).toBeInstanceOf(TransientError);
  const call = failureOf(milvus.call('HasCollection', {}));
  stop.abort(new Error('cancelled'));
  expect(await call).toBe(stop.signal.reason);
});

test('a server that is down is a transient error that names its address', async () => {
  const { milvus, connection, stop } = await standIn({});
  stop();
  const error = await failureOf(milvus.server());
  expect(error).toBeInstanceOf(TransientError);
  expect(error.message).toContain(connection.uri);
});

test('the same client works again once the server is back', async () => {
  const { connection } = await standIn({ HasCollection: () => ({ status: {}, value: true }) });
  const relay = createServer((socket) => {
    const server = connect(Number(connection.uri.split(':')[1]), '127.0.0.1');
    pipeline(socket, server, socket, () => {});
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  const { port } = relay.address();
  await once(relay.close(), 'close');
  const milvus = clientFor({ ...connection, uri: `127.0.0.1:${port}` });
  expect(await failureOf(milvus.call('HasCollection', {}))).toBeInstanceOf(TransientError);

  relay.listen(port, '127.0.0.1');
  onTestFinished(() => void relay.close());
  await expect.poll(() => milvus.call('HasCollection', {}), { timeout: 20_000 }).toMatchObject({ value: true });
});

describe('upsert', () => {
  const fields = [field('id', 'Int32'), field('vec', 'FloatVector', { dim: 4096 })];
  const vec = new Float32Array(4096);
  const rows = (count) =>
    batchOf(
      fields,
      Array.from({ length: count }, (_, id) => ({ id, vec })),
    );
  const idsOf = (request) => request.fieldsData[0].scalars.intData.data;
  const done = (request) => ({ status: {}, upsertCnt: request.numRows });
  const sorted = (ids) => ids.sort((a, b) => a - b);

  test('sends each row once, in requests under 5 MB, two at a time', async () => {
    const seen = { ids: [], open: 0, most: 0 };
    let release: () => void;
    const overlapping = new Promise((resolve) => {
      release = resolve;
    });
    const { milvus, calls } = await standIn({
      async Upsert(request) {
        seen.most = Math.max(seen.most, ++seen.open);
        if (seen.open === 2) release();
        await overlapping;
        seen.ids.push(...idsOf(request));
        seen.open--;
        return done(request);
      },
    });
    await upsert(milvus, { name: 'c', fields }, rows(700));
    expect(sorted(seen.ids)).toEqual([...Array(700).keys()]);
    expect(seen.most).toBe(2);
    expect(Math.max(...calls.map(({ bytes }) => bytes))).toBeLessThan(5 * 2 ** 20);
  });

  test('goes to Milvus Lite one request at a time, whoever sends it', async () => {
    const seen = { open: 0, most: 0 };
    const Upsert = async (request) => {
      seen.most = Math.max(seen.most, ++seen.open);
      await new Promise((resolve) => setTimeout(resolve, 10));
      seen.open--;
      return done(request);
    };
    const { milvus } = await standIn({ Upsert }, { version: 'milvus_lite-3.2.2' });
    await Promise.all([1, 2, 3].map((count) => upsert(milvus, { name: 'c', fields }, rows(count))));
    expect(seen.most).toBe(1);
  });

  test('waits out a rate limit, and halves a request that is too large', async () => {
    const written = [];
    let refusals = 3;
    const { milvus } = await standIn({
      Upsert(request) {
        if (refusals-- > 0) return { status: { code: 8, errorCode: 'RateLimit', reason: 'rate limit exceeded' } };
        if (request.numRows > 3) throw { code: Grpc.RESOURCE_EXHAUSTED, details: 'received message larger than max' };
        written.push(...idsOf(request));
        return done(request);
      },
    });
    await upsert(milvus, { name: 'c', fields }, rows(10));
    expect(sorted(written)).toEqual([...Array(10).keys()]);
  });

  test.each([
    ['an error status', { status: { code: 2, reason: 'service unavailable' }, upsertCnt: 3 }],
    ['too low a count', { status: {}, upsertCnt: 2 }],
    ['a row marked as failed', { status: {}, upsertCnt: 3, errIndex: [1] }],
    ['an empty reply', {}],
  ])('is never a success when answered with %s', async (_, reply) => {
    const { milvus } = await standIn({ Upsert: () => reply });
    expect(await failureOf(upsert(milvus, { name: 'c', fields }, rows(3)))).toBeInstanceOf(TransientError);
  });
});

test('an index that the server fails to build stops the wait, with its reason', async () => {
  const indexDescriptions = [{ fieldName: 'vec', state: 'Failed', indexStateFailReason: 'm must divide dim' }];
  const { milvus } = await standIn({ DescribeIndex: () => ({ status: {}, indexDescriptions }) });
  await expect(awaitIndexes(milvus, 'c')).rejects.toThrow(/"c.vec": m must divide dim/);
});

test("a newer server's dynamic field, flat index parameters and unknown types are described in our terms", async () => {
  const pairs = (record) => Object.entries(record).map(([key, value]) => ({ key, value }));
  const fields = [
    { name: 'id', dataType: 'Int64', isPrimaryKey: true },
    { name: 'vec', dataType: 'Int8Vector', typeParams: pairs({ dim: '4', 'mmap.enabled': 'true' }) },
    { name: 'place', dataType: 'Geometry' },
    { name: 'parts', dataType: 'ArrayOfVector' },
    { name: '$meta', dataType: 'JSON', isDynamic: true, nullable: true },
  ];
  const params = pairs({ index_type: 'HNSW', metric_type: 'IP', M: '12' });
  const { milvus } = await standIn({
    DescribeCollection: () => ({
      collectionID: '9007199254740993',
      schema: { name: 'c', fields, enableDynamicField: true },
    }),
    DescribeIndex: () => ({ indexDescriptions: [{ fieldName: 'vec', indexName: 'mine', params }] }),
    ShowPartitions: () => ({ partitionNames: ['_default'] }),
  });
  const indexes = [{ name: 'mine', params: { index_type: 'HNSW', metric_type: 'IP', params: '{"M":12}' } }];
  expect(await describeCollection(milvus, 'c')).toMatchObject({
    id: '9007199254740993',
    foreignFields: ['parts'],
    fields: [
      field('id', 'Int64'),
      field('vec', 'Int8Vector', { dim: 4, milvus: { params: { 'mmap.enabled': 'true' }, indexes } }),
      field('place', 'VarChar', { milvus: { textOf: 'Geometry' } }),
      field('$meta', 'JSON'),
    ],
  });
});

test.each([
  ['Float16Vector', [0x00, 0x3c, 0x00, 0xc0]],
  ['BFloat16Vector', [0x80, 0x3f, 0x00, 0xc0]],
  ['Int8Vector', [0x01, 0xfe]],
])("a search of a %s sends the query in that type, under the index's metric", async (type, bytes) => {
  const vec = field('vec', type, { dim: 2, milvus: { indexes: [{ params: { metric_type: 'IP' } }] } });
  const { milvus, calls } = await standIn({ Search: () => ({ status: {} }) });
  const collection = { name: 'c', fields: [field('id', 'Int64'), vec] };
  await search(milvus, collection, { field: vec, queries: [Float32Array.of(1, -2)], limit: 3 });

  const { request } = calls[0];
  const [sent] = protos.lookupType('PlaceholderGroup').decode(request.placeholderGroup).placeholders;
  expect([sent.type, [...sent.values[0]]]).toEqual([protos.lookupEnum('PlaceholderType').values[type], bytes]);
  expect(request.searchParams).toContainEqual({ key: 'metric_type', value: 'IP' });
  await expect(search(milvus, collection, { field: vec, queries: [Float32Array.of(1)], limit: 3 })).rejects.toThrow(
    /has 1 numbers, not 2/,
  );
});

test.each([
  ['v2.3.5-lite', 'milvus', false, false],
  ['v2.4.23', 'milvus', false, true],
  ['2.10.0', 'milvus', true, true],
  ['milvus_lite-3.2.2', 'lite', true, false],
  ['Zilliz Cloud Vector Database(Compatible with Milvus 2.5)', 'zilliz', true, true],
])('the version "%s" is understood', (version, kind, hasNulls, hasHalves) => {
  const server = serverOf(version, false);
  expect([server.kind, server.has('nulls'), server.has('Float16Vector')]).toEqual([kind, hasNulls, hasHalves]);
});

test('a feature that two lines of releases gained is known in each from its own version', () => {
  const versions = ['2.6.23', '2.6.24', '2.10.0', '3.0.1', '3.0.2'];
  const found = versions.map((version) => serverOf(version, false).has('idempotentImport'));
  expect(found).toEqual([false, true, true, false, true]);
});

describe('a connection', () => {
  const endpoint = (settings) => endpointOf({ name: 'main', type: 'milvus', uri: 'db', ...settings });

  test('gets the usual port, and TLS for https', () => {
    expect(endpoint({})).toEqual({ address: 'db:19530', origin: 'http://db:19530' });
    expect(endpoint({ uri: 'https://db/' })).toEqual({ address: 'db:443', origin: 'https://db:443', tls: {} });
    expect(endpoint({ uri: '[::1]:1', tls: true, username: 'a', password: 'b' })).toMatchObject({
      origin: 'https://[::1]:1',
      token: 'a:b',
    });
  });

  test.each([
    [{ uri: 'http://root:secret@db' }, '`uri`'],
    [{ password: 'secret' }, '`username`'],
    [{ tls: { clientKey: 'secret' } }, '`tls.clientCert`'],
    [{ tls: { caCert: 'secret' } }, '`tls.caCert`'],
    [{ tls: { clientCert: '-----BEGIN secret', clientKey: '-----BEGIN secret' } }, '`tls.clientKey`'],
  ])('with a mistake is refused without quoting it: %j', (settings, named) => {
    expect(() => endpoint(settings)).toThrow(named);
    expect(() => endpoint(settings)).not.toThrow('secret');
  });
});

test('text is never taken for an Int64 key in a filter', () => {
  const key = field('id', 'Int64');
  expect(() => keysFilter(key, ['1] or id in [2'])).toThrow(/not a decimal integer/);
  expect(() => keyRangeFilter(key, { after: '010' })).toThrow(/not a decimal integer/);
});
