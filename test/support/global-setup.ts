import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startServers } from '../../src/dev';

/** Starts one set of servers for all test files, unless TEMPORAL_MILVUS_TEST_SERVERS names the addresses of a running set. */
export default async function setup() {
  if (process.env.TEMPORAL_MILVUS_TEST_SERVERS) return;

  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
  const dir = await mkdtemp(join(tmpdir(), 'temporal-milvus-servers-'));
  const local = await startServers({
    dir,
    lite: true,
    postgres: true,
    onProgress: console.log,
    onCrash: console.error,
  });
  process.env.TEMPORAL_MILVUS_TEST_SERVERS = join(dir, 'addresses.json');
  await writeFile(process.env.TEMPORAL_MILVUS_TEST_SERVERS, JSON.stringify(local.addresses));

  return async () => {
    await local.stop();
    await rm(dir, { recursive: true, force: true });
  };
}
