import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { JobError } from '../../../../src/job/errors';
import { listCollections, storedRows } from '../../../../src/milvus/collections';
import { openImporter } from '../../../../src/milvus/import/open';
import { startNewerMilvus } from '../../../stand-ins/newer-milvus.mjs';
import { startZilliz } from '../../../stand-ins/zilliz.mjs';
import {
  connect,
  importTarget,
  outcomeOf,
  PLAIN_FIELDS,
  plainRows,
  probeUntilDecided,
} from '../../../support/importing';
import { servers, testConnections, uniqueName } from '../../../support/servers';
import { schemaOf } from '../../../support/typed-rows';

/** A real service, described by the variables that docs/zilliz.md lists. */
function fromEnvironment(prefix, type) {
  const value = (name) => process.env[`${prefix}_TEST_${name}`];
  const own = type === 'zilliz' ? { apiKey: value('API_KEY'), clusterId: value('CLUSTER_ID') } : { rootPath: 'files' };
  const keys = { accessKey: value('S3_ACCESS_KEY'), secretKey: value('S3_SECRET_KEY') };
  const place = { bucket: value('S3_BUCKET'), endpoint: value('S3_ENDPOINT'), region: value('S3_REGION') };
  const connection = { type, uri: value('URI'), token: value('TOKEN'), storage: 'bucket', ...own };
  const bucket = { type: 's3', ...place, ...keys, prefix: uniqueName('temporal-milvus-test') };
  return connection.uri ? [[`the real ${type} service`, async () => ({ connection, specs: { bucket } })]] : [];
}

describe.each([
  ['Milvus 2.3', async () => ({ connection: testConnections().milvus })],
  ['the stand-in for Milvus 2.4+', () => startNewerMilvus(servers)],
  ['the stand-in for Zilliz Cloud', () => startZilliz(servers)],
  ...fromEnvironment('MILVUS', 'milvus'),
  ...fromEnvironment('ZILLIZ', 'zilliz'),
])('importing into %s', (_name, start) => {
  let service: { connection; specs?; stop? };
  beforeAll(async () => {
    service = await start();
  });
  afterAll(() => service.stop?.());
  const worker = () => connect({ milvus: service.connection, ...service.specs });

  test('a worker that knows only the file adopts the job of one that crashed, and the rows arrive once', async () => {
    const first = worker();
    const { name, importer, stage } = await importTarget(first, schemaOf(PLAIN_FIELDS, { partitions: ['tea'] }));
    const key = await stage(plainRows(500));
    expect(await importer.find(key)).toBe('none');
    const id = await importer.submit(key, 'tea');

    const { milvus, connections } = worker();
    const heir = await openImporter(milvus, connections, name);
    await vi.waitUntil(async () => !(await heir.find(key)).unsure, { timeout: 120_000, interval: 100 });
    expect(await heir.find(key)).toEqual({ id });
    expect(await outcomeOf(heir, id)).toEqual({ state: 'done', rows: 500 });

    expect(await heir.find(key)).toEqual({ id });
    expect(await heir.find(key.replace('chunk', 'hunk'))).toBe('none');
    expect(await heir.running()).toEqual([]);
    expect(await storedRows(milvus, name)).toBe(500);
    const { stats } = await milvus.call('GetPartitionStatistics', { collectionName: name, partitionName: 'tea' });
    expect(stats).toContainEqual({ key: 'row_count', value: '500' });
  });

  test("a bad row fails the job with the server's reason, and no row is stored", async () => {
    const clients = worker();
    const { name, importer, stage } = await importTarget(clients);
    const key = await stage('{"rows":[{"id":1,"vec":[1,2]},{"id":"connection refused","vec":[1,2]}]}', 'mjson');

    const outcome = await outcomeOf(importer, await importer.submit(key));
    expect(outcome).toEqual({ state: 'failed', cause: 'data', reason: expect.stringContaining('id') });
    expect(await storedRows(clients.milvus, name)).toBe(0);
  });

  test.each(['parquet', 'json'])('the job of a %s file that was removed fails for that reason', async (extension) => {
    const { importer } = await importTarget(worker());
    const id = await importer.submit(`${uniqueName('fenced')}.${extension}`);
    expect(await outcomeOf(importer, id)).toMatchObject({ state: 'failed', cause: 'missing file' });
  });

  test('a job of which the server has no record is forgotten, not failed', async () => {
    const { importer } = await importTarget(worker());
    expect(await importer.poll(service.connection.type === 'zilliz' ? 'job-0000000000000000000000' : '1')).toEqual({
      state: 'forgotten',
    });
  });

  test('a partition that is not there is a sure refusal', async () => {
    const { importer, stage } = await importTarget(worker());
    const key = await stage(plainRows(1));
    await expect(importer.submit(key, 'absent')).rejects.toThrow(JobError);
    expect(await importer.find(key)).toBe('none');
  });

  test('the probe passes a bucket that the server reads, leaves nothing, and is not repeated', async () => {
    const { milvus, connections } = worker();
    const { importer } = await importTarget({ milvus, connections });
    const calls = vi.spyOn(milvus, 'call');
    expect(await probeUntilDecided(milvus, connections)).toBe('readable');
    const [, { collectionName }] = calls.mock.calls.find(([method]) => method === 'CreateCollection');

    expect(await listCollections(milvus)).not.toContain(collectionName);
    for await (const file of importer.store.list()) expect.fail(`${file.key} was left`);
    calls.mockClear();
    expect(await probeUntilDecided(milvus, connections)).toBe('readable');
    expect(calls).not.toHaveBeenCalled();
  });
});
