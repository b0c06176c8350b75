import { randomBytes } from 'node:crypto';
import { readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { ListMultipartUploadsCommand } from '@aws-sdk/client-s3';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startHttpProxy } from '../../../chaos/proxies.mjs';
import { Connections } from '../../../src/config/connections';
import { TransientError } from '../../../src/job/errors';
import { MissingFile } from '../../../src/storage/errors';
import { openStore } from '../../../src/storage/open';
import { openS3Client } from '../../../src/storage/s3-client';
import { bytesOf, collect, folderWith } from '../../support/folders';
import { servers, testConnections, uniqueName } from '../../support/servers';
import { startTcpProxy } from '../../support/tcp-proxy';

function rootOf(name, changes = {}, signal = new AbortController().signal) {
  const connections = new Connections({ [name]: { ...testConnections()[name], ...changes } });
  onTestFinished(() => connections.close());
  return openStore(connections, name, signal);
}

function newFolder(name, path = uniqueName('store')) {
  const store = rootOf(name).folder(path);
  onTestFinished(() => store.clear());
  return store;
}

const text = async (bytes) => Buffer.from(await bytes).toString();
const keysOf = async (store, prefix?) => (await collect(store.list(prefix))).map(({ key }) => key);

async function* inPieces(bytes, size) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

describe.each(['bucket', 'disk'])('the store of the connection "%s"', (name) => {
  test('gives back what was written, whole or by range, under any name', async () => {
    const store = newFolder(name);
    const key = 'a b/ü+%20=&#?.txt';
    await store.write(key, '0123456789');
    await store.write('empty', '');

    expect(await text(store.read(key))).toBe('0123456789');
    expect(await text(store.read(key, { start: 2, end: 5 }))).toBe('234');
    expect(await text(store.read(key, { start: 8, end: 50 }))).toBe('89');
    expect(await text(store.read(key, { start: 10 }))).toBe('');
    expect(await text(store.read(key, { start: 3, end: 3 }))).toBe('');
    expect(await text(bytesOf(store.stream(key, { start: 7 })))).toBe('789');
    expect(await text(bytesOf(store.stream('empty')))).toBe('');
    expect(await collect(store.list('a'))).toEqual([await store.stat(key)]);
    expect(await store.stat(key)).toMatchObject({ key, size: 10 });
  });

  test('streams a file of several parts in and out', async () => {
    const store = newFolder(name);
    const bytes = randomBytes(33 * 1024 * 1024 + 5);
    await store.write('large', inPieces(bytes, 3_000_001));
    expect((await bytesOf(store.stream('large'))).equals(bytes)).toBe(true);
  });

  test('leaves the old file, and shows nothing new, when the content fails part of the way', async () => {
    const store = newFolder(name);
    await store.write('file', 'old');
    const failure = new Error('the source broke');
    async function* content() {
      yield Buffer.alloc(17 * 1024 * 1024);
      expect(await keysOf(store)).toEqual(['file']);
      throw failure;
    }
    await expect(store.write('file', content())).rejects.toBe(failure);
    expect(await text(store.read('file'))).toBe('old');

    if (name === 'disk') expect(readdirSync(store.url())).toEqual(['file']);
    else {
      const client = openS3Client({ ...testConnections().bucket, name } as never);
      const { Uploads = [] } = await client.send(new ListMultipartUploadsCommand({ Bucket: servers.s3.bucket }));
      client.close();
      expect(Uploads.filter(({ Key }) => store.url('file').endsWith(Key!))).toEqual([]);
    }
  });

  test('lists by prefix, at any depth, in the order of the bytes', async () => {
    const store = newFolder(name);
    const keys = ['a-1', 'a.txt', 'a/b/c', 'a/z', 'a0', 'b', 'ｚ', '😀'];
    await Promise.all(keys.map((key) => store.write(key, key)));
    expect(await keysOf(store)).toEqual(keys);
    expect(await keysOf(store, 'a/')).toEqual(['a/b/c', 'a/z']);
    expect(await keysOf(store.folder('a'), 'b')).toEqual(['b/c']);
    expect(await keysOf(store, 'nothing/')).toEqual([]);
    expect(await store.stat('a')).toBeUndefined();
  });

  test('tells a missing file from a replaced one, and names it', async () => {
    const store = newFolder(name);
    await expect(store.read('absent')).rejects.toThrow(MissingFile);
    await expect(bytesOf(store.stream('absent'))).rejects.toThrow(store.url('absent'));
    await store.write('file', 'one');
    const file = (await store.stat('file'))!;
    expect(await text(store.read('file', { version: file.version }))).toBe('one');
    await store.write('file', 'two');
    await expect(store.read('file', { version: file.version })).rejects.toThrow(`${store.url('file')} was replaced`);
    await expect(store.copy(store, file, 'copy')).rejects.toThrow(`${store.url('file')} was replaced`);
  });

  test('never streams half of one file and half of its replacement', async () => {
    const store = newFolder(name);
    await store.write('file', Buffer.alloc(600_000, 1));
    const pieces = store.stream('file')[Symbol.asyncIterator]();
    await pieces.next();
    await store.write('file', Buffer.alloc(600_000, 2));
    await expect(pieces.next()).rejects.toThrow(TransientError);
  });

  test.each(['bucket', 'disk'])('copies from "%s"', async (other) => {
    const [from, store] = [newFolder(other), newFolder(name)];
    await from.write('a b+ü%.txt', 'content');
    await store.copy(from, (await from.stat('a b+ü%.txt'))!, 'in/copy');
    expect(await text(store.read('in/copy'))).toBe('content');
  });

  test('removes files, present or not, and clears one folder only', async () => {
    const store = newFolder(name);
    await Promise.all(['a', 'b', 'in/c', 'in/d/e', 'inside'].map((key) => store.write(key, key)));
    await store.remove('a', 'absent');
    await store.remove('b');
    await store.folder('in').clear();
    await store.folder('absent').clear();
    expect(await keysOf(store)).toEqual(['inside']);
  });

  test('clears more files than one page of a listing holds', async () => {
    const store = newFolder(name);
    for (let folder = 0; folder < 21; folder++) {
      await Promise.all(Array.from({ length: 50 }, (_, file) => store.write(`${folder}/deep/${file}`, '')));
    }
    const progress = [];
    await store.clear((removed) => progress.push(removed));
    expect(await keysOf(store)).toEqual([]);
    expect(progress).toEqual([1000, 1050]);
  });

  test('takes `in`, `/in/` and its full address for one place', () => {
    const root = rootOf(name);
    const address = root.url('in');
    for (const path of ['in', '/in/', './in//', address, address.replace('s3:', 's3a:')]) {
      expect(root.folder(path).url()).toBe(address);
    }
  });

  test.each(['../up', 'in/../../up', '..\\up', 's3://other-bucket/in', 'file:///elsewhere'])(
    'refuses %s',
    async (path) => {
      const store = newFolder(name);
      expect(() => store.folder(path)).toThrow('leads outside');
      await expect(store.read(path)).rejects.toThrow('leads outside');
      await expect(store.write(path, '')).rejects.toThrow('leads outside');
      await expect(keysOf(store, path)).rejects.toThrow('leads outside');
    },
  );

  test("throws the signal's reason once it has aborted", async () => {
    const reason = new Error('stop');
    const store = rootOf(name, {}, AbortSignal.abort(reason));
    await expect(store.read('file')).rejects.toBe(reason);
    await expect(store.write('file', '')).rejects.toBe(reason);
  });
});

describe('an s3 store', () => {
  test("stays inside its connection's prefix", async () => {
    const prefix = uniqueName('prefix');
    const folder = newFolder('bucket', prefix);
    const store = rootOf('bucket', { prefix: `/${prefix}/` });
    await store.write('/file', 'inside');
    expect(await keysOf(folder)).toEqual(['file']);
    expect(() => store.folder(`${folder.url()}-other/in`)).toThrow('leads outside');
  });

  test.each([
    [{ secretKey: 'not-the-secret' }, '`secretKey`'],
    [{ accessKey: 'not-the-key' }, '`accessKey`'],
    [{ bucket: 'no-such-bucket' }, 'The bucket "no-such-bucket" does not exist. Create it'],
  ])('fails for good with %o, and names the remedy', async (changes, remedy) => {
    const store = rootOf('bucket', changes);
    for (const call of [() => store.read('file'), () => store.stat('file'), () => keysOf(store)]) {
      const error = await call().catch((thrown) => thrown);
      expect(error).toMatchObject({ kind: 'BadInput', message: expect.stringContaining(remedy) });
      expect(error.message).not.toContain('not-the');
    }
  });

  test('takes a reply that is cut short for a transient error, and gives up a stalled one on the signal', async () => {
    const path = uniqueName('store');
    await newFolder('bucket', path).write('file', `${'.'.repeat(200_000)}MARKER${'.'.repeat(200_000)}`);
    const proxy = await startTcpProxy(Number(new URL(servers.s3.endpoint).port));
    onTestFinished(proxy.close);
    const through = (signal?) => rootOf('bucket', { endpoint: `http://127.0.0.1:${proxy.port}` }, signal).folder(path);

    proxy.cutAt('MARKER');
    await expect(through().read('file')).rejects.toThrow(TransientError);
    proxy.stallAt('MARKER');
    await expect(through(AbortSignal.timeout(500)).read('file')).rejects.toMatchObject({ name: 'TimeoutError' });
  });
});

describe.each([
  { way: 'a write', makesFile: /^PUT /, make: (store, options) => store.write('file', 'rows', options) },
  {
    way: 'a write in parts',
    makesFile: /^POST .*uploadId/,
    make: (store, options) => store.write('file', inPieces(Buffer.alloc(17e6), 1e6), options),
  },
  {
    way: 'a copy',
    makesFile: /^PUT /,
    make: async (store, options) => store.copy(store, await store.stat('source'), 'file', options),
  },
])('the last request of $way', ({ makesFile, make }) => {
  async function behindProxy(status?: number, code?: string) {
    const path = uniqueName('store');
    await newFolder('bucket', path).write('source', 'rows');
    const proxy = await startHttpProxy(servers.s3.endpoint, [status, {}, `<Error><Code>${code}</Code></Error>`]);
    onTestFinished(proxy.close);
    return { proxy, store: rootOf('bucket', { endpoint: `http://127.0.0.1:${proxy.port}` }).folder(path) };
  }

  test('is repeated when it gets no reply, unless it is to be sent once', async () => {
    const { proxy, store } = await behindProxy();
    const lose = () => proxy.deliverLate(makesFile, () => Promise.reject(new Error('lost')));
    lose();
    await expect(make(store, { once: true })).rejects.toThrow(TransientError);
    expect(await keysOf(store)).toEqual(['source']);
    lose();
    await make(store, {});
    expect(await keysOf(store)).toEqual(['file', 'source']);
  });

  test("that is to be sent once is not repeated after a gateway's timeout", async () => {
    const { proxy, store } = await behindProxy(504, 'GatewayTimeout');
    proxy.refuse(makesFile, 0);
    await expect(make(store, { once: true })).rejects.toThrow(TransientError);
  });

  test('that is to be sent once is repeated when the store asks to slow down', async () => {
    const { proxy, store } = await behindProxy(503, 'SlowDown');
    await Promise.all([proxy.refuse(makesFile, 0), make(store, { once: true })]);
    expect(await keysOf(store)).toEqual(['file', 'source']);
  });
});

describe('a directory store', () => {
  test('follows no symbolic link out of its folder', async () => {
    const [outside, { path, store }] = [folderWith({ file: 'private' }), folderWith()];
    symlinkSync(outside.path, join(path, 'out'));
    symlinkSync(join(outside.path, 'file'), join(path, 'link'));
    const calls = [
      () => store.read('link'),
      () => store.read('out/file'),
      () => store.write('out/new/file', ''),
      () => store.remove('out/file'),
      () => store.folder('out').clear(),
      () => keysOf(store),
    ];
    for (const call of calls) await expect(call()).rejects.toThrow('leads outside');
    await store.clear();
    expect(readdirSync(outside.path)).toEqual(['file']);
  });

  test('follows links inside its folder, but not round in a circle', async () => {
    const { path, store } = folderWith({ 'v2/file': 'new' });
    symlinkSync('v2', join(path, 'latest'));
    symlinkSync('..', join(path, 'v2/up'));
    expect(await keysOf(store)).toEqual(['latest/file', 'v2/file']);
  });
});
