// Installs the package into empty projects, from its tarball and from the git URL of HEAD. In each, the command and the
// library, as ESM and as CommonJS with types, must run the quick start against real servers.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { copyFile, mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';

const root = fileURLToPath(new URL('..', import.meta.url));
const require = createRequire(import.meta.url);
const scratch = await mkdtemp(join(tmpdir(), 'temporal-milvus-install-'));

// What `npm run` tells its scripts about this checkout must not reach the new projects.
for (const name of ['npm_config_local_prefix', 'npm_config_prefix', 'NODE_PATH']) delete process.env[name];
process.env.ONNXRUNTIME_NODE_INSTALL = 'skip';
process.env.AWS_EC2_METADATA_DISABLED = 'true';
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

async function run(cwd, command, ...args) {
  return (await promisify(execFile)(command, args, { cwd, timeout: 15 * 60_000, maxBuffer: 2 ** 26 })).stdout;
}

async function check(kind, spec, config) {
  const project = join(scratch, kind);
  await mkdir(project);
  await writeFile(join(project, 'package.json'), '{ "private": true }');
  await writeFile(join(project, 'temporal-milvus.yaml'), JSON.stringify(config));
  await copyFile(join(root, 'examples/quickstart.json'), join(project, 'quickstart.json'));
  await run(project, 'npm', 'install', '--no-audit', '--no-fund', spec);
  assert.ok(createRequire(join(project, 'app.js'))('temporal-milvus/schemas/job.json').properties.source);

  const apps = ['app.mts', 'app.cts'];
  for (const app of apps) await copyFile(join(root, 'test/install/app.ts'), join(project, app));
  const flags = ['--strict', '--skipLibCheck', '--module', 'node16', '--target', 'es2022', '--types', 'node'];
  await run(project, join(root, 'node_modules/.bin/tsc'), ...flags, ...apps);

  const ways = {
    command: [
      join(project, 'node_modules/.bin/temporal-milvus'),
      'run',
      'quickstart.json',
      '--with-worker',
      '-o',
      'json',
    ],
    ESM: ['node', 'app.mjs'],
    CommonJS: ['node', 'app.cjs'],
  };
  for (const [way, command] of Object.entries(ways)) {
    const { written, verified } = JSON.parse(await run(project, ...command));
    assert.deepEqual({ written, verified }, { written: 4, verified: 'sample' });
    console.log(`ok: ${kind}, ${way}, Node ${process.version}`);
  }
}

let servers;
try {
  const tarball = (await run(root, 'npm', 'pack', '--pack-destination', scratch)).trim().split('\n').at(-1);
  servers = await require('../dist/dev').startServers({ dir: join(scratch, 'servers'), only: ['temporal', 'milvus'] });
  process.env.TEMPORAL_ADDRESS = servers.addresses.temporal.address;

  await check('tarball', join(scratch, tarball), servers.config);
  const commit = (await run(root, 'git', 'rev-parse', 'HEAD')).trim();
  await check('git', `git+${pathToFileURL(root)}#${commit}`, servers.config);
} finally {
  await servers?.stop();
  await rm(scratch, { recursive: true, force: true });
}
