import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startServers } from '../../src/dev';
import { bundleWorkflows } from './worker-process.mjs';

/** Bundles the workflows and starts the servers, once for all test files. */
export default async function setup({ provide }) {
  const dir = await mkdtemp(join(tmpdir(), 'temporal-milvus-servers-'));
  provide('codePath', await bundleWorkflows(dir));
  // The variable may name the addresses of servers that are running already.
  const local = process.env.TEMPORAL_MILVUS_TEST_SERVERS ? undefined : await startServersIn(dir);

  return async () => {
    await local?.stop();
    await rm(dir, { recursive: true, force: true });
  };
}

async function startServersIn(dir: string) {
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
  // Temporal, S3 and Milvus are Go programs, which then collect less often and leave more CPU time to the tests.
  process.env.GOGC ??= '400';
  const local = await startServers({
    dir,
    lite: true,
    postgres: true,
    onProgress: console.log,
    onCrash: console.error,
  });
  process.env.TEMPORAL_MILVUS_TEST_SERVERS = join(dir, 'addresses.json');
  await writeFile(process.env.TEMPORAL_MILVUS_TEST_SERVERS, JSON.stringify(local.addresses));
  return local;
}
