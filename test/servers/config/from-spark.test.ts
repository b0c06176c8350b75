import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { stringify } from 'yaml';
import { Connections } from '../../../src/config/connections';
import { fromSparkOptions } from '../../../src/config/from-spark';
import { loadConfig } from '../../../src/config/load';
import { openMilvus } from '../../../src/milvus/client';
import { openStore } from '../../../src/storage/open';
import { servers, uniqueName } from '../../support/servers';

test('converted options, saved as a configuration with their variables set, reach Milvus and its bucket', async () => {
  const [host, port] = servers.milvus.uri.split(':');
  const converted = fromSparkOptions({
    'milvus.host': host,
    'milvus.port': port,
    'milvus.bucket': servers.s3.bucket,
    'milvus.storage.endpoint': new URL(servers.s3.endpoint).host,
    'milvus.storage.user': servers.s3.accessKey,
    'milvus.storage.password': servers.s3.secretKey,
  });
  const dir = mkdtempSync(join(tmpdir(), 'from-spark-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const path = join(dir, 'temporal-milvus.yaml');
  writeFileSync(path, stringify({ staging: { connection: 'bucket' }, connections: converted.connections }));
  vi.stubEnv('S3_ACCESS_KEY', servers.s3.accessKey);
  vi.stubEnv('S3_SECRET_KEY', servers.s3.secretKey);

  const connections = new Connections((await loadConfig(path)).connections);
  onTestFinished(() => connections.close());
  const { signal } = new AbortController();
  const store = openStore(connections, 'bucket', signal).folder(uniqueName('spark'));
  await store.write('note', 'tea');

  expect(Buffer.from(await store.read('note')).toString()).toBe('tea');
  expect(await openMilvus(connections, converted.sink, signal).server()).toMatchObject({ kind: 'milvus' });
  await store.clear();
});
