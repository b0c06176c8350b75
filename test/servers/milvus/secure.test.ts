import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Connections } from '../../../src/config/connections';
import { parseConfig } from '../../../src/config/schema';
import { JobError } from '../../../src/job/errors';
import { pointAlias } from '../../../src/milvus/aliases';
import { openMilvus } from '../../../src/milvus/client';
import { createCollection, ensureDatabase, listCollections, load, storedRows } from '../../../src/milvus/collections';
import { writeImportFile } from '../../../src/milvus/import/files';
import { openImporter } from '../../../src/milvus/import/open';
import { awaitIndexes, createIndex } from '../../../src/milvus/indexes';
import { deleteKeys, upsert } from '../../../src/milvus/write';
import { readMilvusCollection } from '../../../src/sources/milvus/read-collection';
import { clientFor } from '../../support/milvus';
import { startSecureMilvus } from '../../support/secure-milvus';
import { batchOf, field, schemaOf } from '../../support/typed-rows';

const fields = [field('id', 'Int64'), field('vec', 'FloatVector', { dim: 2 })];
const rows = (...ids) =>
  batchOf(
    fields,
    ids.map((id) => ({ id, vec: [1, 2] })),
  );

describe.each(['one-way', 'mutual'] as const)('a server with a login and %s TLS', (mode) => {
  let server: Awaited<ReturnType<typeof startSecureMilvus>>;
  beforeAll(async () => {
    server = await startSecureMilvus(mode);
  });
  afterAll(() => server?.stop());
  const root = (changes = {}, database = undefined) =>
    clientFor({ uri: server.uri, token: server.token, tls: server.tls, ...changes }, { database });

  test('lets a user with rights on one database import, upsert, delete, and read both ways', async () => {
    const admin = root({}, 'shop');
    await ensureDatabase(admin);
    await admin.call('CreateCredential', { username: 'ann', password: Buffer.from('kettle-9').toString('base64') });
    await admin.call('CreateRole', { entity: { name: 'keeper' } });
    await admin.call('OperateUserRole', { username: 'ann', roleName: 'keeper' });
    for (const [object, privilege] of [
      ['Global', '*'],
      ['Collection', '*'],
    ]) {
      const grant = { role: { name: 'keeper' }, object: { name: object }, objectName: '*', dbName: 'shop' };
      await admin.call('OperatePrivilege', { entity: { ...grant, grantor: { privilege: { name: privilege } } } });
    }

    const login = { username: 'ann', password: 'kettle-9', database: 'shop' };
    const config = parseConfig({
      staging: { connection: 'bucket' },
      connections: {
        bucket: server.bucket,
        main: { type: 'milvus', uri: server.uri, tls: server.tls, storage: 'bucket', ...login },
      },
    });
    const connections = new Connections(config.connections);
    onTestFinished(() => connections.close());
    const milvus = openMilvus(connections, {}, AbortSignal.timeout(120_000));
    await expect(
      createCollection(openMilvus(connections, { database: 'default' }, milvus.signal), 'c', schemaOf(fields)),
    ).rejects.toThrow(/Grant that right/);

    await ensureDatabase(milvus);
    const collection = await createCollection(milvus, 'c', schemaOf(fields, { partitions: ['p'] }));
    expect(await storedRows(milvus, 'c')).toBe(0);
    const importer = await openImporter(milvus, connections, 'c');
    await importer.store.write(
      'in/one.parquet',
      writeImportFile(
        'parquet',
        fields,
        (async function* () {
          yield rows(1n, 2n);
        })(),
      ),
    );
    const job = await importer.submit('in/one.parquet');
    await vi.waitUntil(async () => (await importer.poll(job)).state !== 'running', 120_000);
    expect(await importer.poll(job)).toMatchObject({ state: 'done' });
    await upsert(milvus, collection, rows(3n, 4n));
    await deleteKeys(milvus, 'c', fields[0], ['4']);
    await createIndex(milvus, 'c', 'vec', { params: { index_type: 'FLAT', metric_type: 'L2' } });
    await awaitIndexes(milvus, 'c');
    await load(milvus, 'c');
    await pointAlias(milvus, 'live', 'c');

    for (const via of ['query', 'binlog'] as const) {
      const ids = [];
      for await (const batch of readMilvusCollection(config, { collection: 'live', via }))
        ids.push(...batch.getChild('id'));
      expect(ids.sort(), via).toEqual([1n, 2n, 3n]);
    }
  });

  test('takes certificates as text, and needs no server name where the address is in the certificate', async () => {
    const { serverName: _, ...paths } = server.tls;
    const tls = Object.fromEntries(Object.entries(paths).map(([key, path]) => [key, readFileSync(path, 'utf8')]));
    expect(await listCollections(root({ tls }))).toEqual([]);
  });

  test('refuses for good a wrong password, no login, an unknown authority and a wrong server name', async () => {
    const { caCert: _, ...untrusting } = server.tls;
    const mistakes = [
      [{ token: 'root:guess' }, '`token`'],
      [{ token: undefined }, '`token`'],
      [{ tls: untrusting }, '`tls`'],
      [{ tls: { ...server.tls, serverName: 'other.test' } }, '`tls`'],
      ...(mode === 'mutual' ? [[{ tls: { caCert: server.tls.caCert } }, '`tls`']] : []),
    ];
    for (const [changes, named] of mistakes) {
      const error = await listCollections(root(changes)).catch((error) => error);
      expect.soft(error, error.message).toBeInstanceOf(JobError);
      expect.soft(error.message).toContain(named);
      expect.soft(error.message).not.toContain('guess');
    }
  });

  test('is not reached without TLS, and the message points to it', async () => {
    const error = await listCollections(root({ tls: false })).catch((error) => error);
    expect(error.message).toContain('`tls`');
  });
});
