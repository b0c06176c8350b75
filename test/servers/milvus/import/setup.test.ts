import { CreateBucketCommand, DeleteBucketCommand } from '@aws-sdk/client-s3';
import { expect, onTestFinished, test } from 'vitest';
import { JobError } from '../../../../src/job/errors';
import { ensureDatabase } from '../../../../src/milvus/collections';
import { openImporter } from '../../../../src/milvus/import/open';
import { s3Client } from '../../../stand-ins/import-jobs.mjs';
import { startNewerMilvus } from '../../../stand-ins/newer-milvus.mjs';
import { startZilliz } from '../../../stand-ins/zilliz.mjs';
import { connect, importTarget, outcomeOf, plainRows, probeUntilDecided } from '../../../support/importing';
import { servers, testConnections, uniqueName } from '../../../support/servers';

const usual = testConnections();
const SERVERS = [
  ['Milvus 2.3', async () => ({ connection: usual.milvus, stop() {} })],
  ['the stand-in for Milvus 2.4+', () => startNewerMilvus(servers)],
];

async function whyUnavailable(specs) {
  const { milvus, connections } = connect(specs);
  return (await openImporter(milvus, connections, 'any')).unavailable;
}

test('import is unavailable, with the remedy, on Milvus Lite and without a bucket', async () => {
  expect(await whyUnavailable({ milvus: { ...usual.lite, storage: 'bucket' } })).toContain('`via: upsert`');
  expect(await whyUnavailable({ milvus: { ...usual.milvus, storage: undefined } })).toContain('no `storage`');
});

test("Zilliz Cloud needs an API key and a cluster id, and is never given the worker's own credentials", async () => {
  const { connection, stop } = await startZilliz(servers);
  onTestFinished(stop);
  expect(await whyUnavailable({ milvus: { ...connection, apiKey: undefined } })).toContain('`apiKey`');
  expect(await whyUnavailable({ milvus: { ...connection, clusterId: undefined } })).toContain('`clusterId`');
  const bucket = { ...usual.bucket, accessKey: undefined, secretKey: undefined };
  expect(await whyUnavailable({ milvus: connection, bucket })).toContain('`secretKey`');
});

test.each(SERVERS)('a bucket that %s does not read is reported by name, with the remedy', async (_name, start) => {
  const service = await start();
  const Bucket = uniqueName('other').replace('_', '-');
  const s3 = s3Client(servers.s3);
  await s3.send(new CreateBucketCommand({ Bucket }));
  onTestFinished(() => Promise.all([s3.send(new DeleteBucketCommand({ Bucket })), service.stop()]));

  const { milvus, connections } = connect({ milvus: service.connection, bucket: { ...usual.bucket, bucket: Bucket } });
  const { name, importer } = await importTarget({ milvus, connections });
  const error = await probeUntilDecided(milvus, connections, name).catch((caught) => caught);
  expect(error).toBeInstanceOf(JobError);
  expect(error.message).toContain(`cannot read s3://${Bucket}`);
  expect(error.message).toContain('`minio.bucketName`');
  for await (const file of importer.store.list()) expect.fail(`${file.key} was left`);
});

test.each(SERVERS)('%s imports into another database, and finds the job there', async (_name, start) => {
  const service = await start();
  onTestFinished(service.stop);
  const clients = connect({ milvus: service.connection }, uniqueName('database'));
  await ensureDatabase(clients.milvus);
  onTestFinished(() => clients.milvus.call('DropDatabase', {}));

  const { importer, stage } = await importTarget(clients);
  const key = await stage(plainRows(3));
  const id = await importer.submit(key);
  expect(await outcomeOf(importer, id)).toEqual({ state: 'done', rows: 3 });
  expect(await importer.find(key)).toEqual({ id });
});
