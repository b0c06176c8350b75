import { expect, onTestFinished, test } from 'vitest';
import { Connections } from '../../../src/config/connections';
import { TransientError } from '../../../src/job/errors';
import { SetupError } from '../../../src/net/errors';
import { openStore } from '../../../src/storage/open';
import { startS3 } from '../../stand-ins/s3.mjs';
import { collect } from '../../support/folders';
import { fakeDns, startForwardProxy, stubEnv } from '../../support/network';

async function standIn(switches = {}, change = (_connection) => ({})) {
  const s3 = await startS3(switches);
  const connections = new Connections({ bucket: { ...s3.connection, ...change(s3.connection) } });
  onTestFinished(async () => {
    await connections.close();
    s3.close();
  });
  return { ...s3, store: openStore(connections, 'bucket', new AbortController().signal) };
}

const named = ({ endpoint }) => ({ endpoint: endpoint.replace('127.0.0.1', 'store.test') });

test('clearing deletes each page before it lists the next, and tells how far it is', async () => {
  const { store, objects, requests } = await standIn();
  for (let index = 0; index < 2500; index++) objects.set(`job/${index}`, Buffer.alloc(1));
  objects.set('jobs', Buffer.alloc(1));
  const progress = [];
  await store.folder('job').clear((removed) => progress.push(removed));
  expect([...objects.keys()]).toEqual(['jobs']);
  expect(requests).toEqual(Array(3).fill(['GET list-type', 'POST delete']).flat());
  expect(progress).toEqual([1000, 2000, 2500]);
});

test('an unknown host is a wrong setting until the store has answered once', async () => {
  const dns = fakeDns('ENOTFOUND');
  const { store, close } = await standIn({}, named);
  const error = await store.stat('file').catch((thrown) => thrown);
  expect(error).toBeInstanceOf(SetupError);
  expect(error).toMatchObject({ kind: 'BadInput', message: expect.stringContaining('`endpoint`') });

  dns.code = undefined;
  await store.stat('file');
  close();
  dns.code = 'ENOTFOUND';
  await expect(store.stat('file')).rejects.toThrow(TransientError);
});

test('a name server that does not answer is a transient error from the start', async () => {
  fakeDns('EAI_AGAIN');
  await expect((await standIn({}, named)).store.stat('file')).rejects.toThrow(TransientError);
});

test('missing credentials are a wrong setting that a later try can overcome', async () => {
  const unset = [
    'ACCESS_KEY_ID',
    'PROFILE',
    'WEB_IDENTITY_TOKEN_FILE',
    'CONTAINER_CREDENTIALS_FULL_URI',
    'CONTAINER_CREDENTIALS_RELATIVE_URI',
  ];
  stubEnv({
    ...Object.fromEntries(unset.map((name) => [`AWS_${name}`, undefined])),
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_CONFIG_FILE: '/dev/null',
    AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
  });
  const { store } = await standIn({}, () => ({ accessKey: undefined, secretKey: undefined }));
  await expect(store.stat('file')).rejects.toThrow(SetupError);
  stubEnv({ AWS_ACCESS_KEY_ID: 'key', AWS_SECRET_ACCESS_KEY: 'secret' });
  expect(await store.stat('file')).toBeUndefined();
});

test('a store that refuses path-style addresses names `pathStyle`, which then works', async () => {
  fakeDns();
  const refusing = await standIn({ virtualHostsOnly: true }, named);
  await expect(refusing.store.write('file', 'rows')).rejects.toThrow('Set `pathStyle: false`');
  const { store, objects } = await standIn({ virtualHostsOnly: true }, (given) => ({
    ...named(given),
    pathStyle: false,
  }));
  await store.write('file', 'rows');
  expect(String(objects.get('file'))).toBe('rows');
});

test.each([
  ['at once', 5],
  ['in parts', 17e6],
])('a bucket with Object Lock takes a file that is written %s', async (_, size) => {
  const { store, objects, requests } = await standIn({ objectLock: true });
  await store.write(
    'large',
    (async function* () {
      yield Buffer.alloc(size, 1);
    })(),
    { once: true },
  );
  expect(objects.get('large').equals(Buffer.alloc(size, 1))).toBe(true);
  await store.write('next', 'rows');
  expect(requests.filter((request) => request === 'PUT next')).toHaveLength(1);
});

test('a directory bucket is never listed by a part of a name', async () => {
  fakeDns();
  const { store } = await standIn({ bucket: 'mine--use1-az4--x-s3' }, named);
  for (const key of ['in/a1', 'in/a2', 'in/b']) await store.write(key, 'rows');
  const listed = await collect(store.folder('in').list('a'));
  expect(listed.map(({ key }) => key)).toEqual(['a1', 'a2']);
  expect(await store.folder('in').stat('a1')).toEqual(listed[0]);
  expect(await store.stat('in/a')).toBeUndefined();
});

test('requests go through HTTP_PROXY, unless NO_PROXY names the store', async () => {
  fakeDns();
  const proxy = await startForwardProxy();
  stubEnv({ HTTP_PROXY: proxy.url });
  const { store } = await standIn({}, named);
  await store.write('file', 'rows');
  expect(String(await store.read('file'))).toBe('rows');
  stubEnv({ NO_PROXY: 'store.test' });
  await store.read('file');
  expect(proxy.seen.map((line) => line.split(':')[0])).toEqual(['PUT store.test', 'GET store.test']);
});
