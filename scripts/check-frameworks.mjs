// Runs the job of docs/frameworks.md, and then each snippet with the packages that the page names.
import assert from 'node:assert/strict';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startServers } from '../dist/dev/index.js';
import { installWheels } from '../dist/dev/python.js';
import { cachedTool, runTool } from '../dist/dev/tools.js';
import { digest } from '../dist/util/digest.js';
import { startOpenai } from '../test/stand-ins/openai.mjs';

process.env.AWS_EC2_METADATA_DISABLED = 'true';
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

/** The stand-in's vectors mean nothing, so the right passage is the one whose text is the question. */
const QUESTION = 'How do I book leave?';
const DOCUMENTS = {
  'leave.md': QUESTION,
  'desks.md': '# Desks\n\nAny free one will do.',
  'keys.md': 'Ask at the door.',
};

const page = readFileSync(new URL('../docs/frameworks.md', import.meta.url), 'utf8');
const snippets = [...page.matchAll(/^## (.*)\n\n`(pip|npm) install (.*)`\n\n```\w+\n([^`]*)```/gm)];
assert.equal(snippets.length, 4);

const RUNNERS = {
  async pip(packages, code, env) {
    const PYTHONPATH = await cachedTool(`frameworks-${digest(packages)}`, (folder) =>
      installWheels(folder, ...packages),
    );
    return runTool('run the snippet', 'python3', ['-c', code], { ...env, PYTHONPATH });
  },
  async npm(packages, code, env) {
    const install = [
      'install',
      '--prefix',
      '.',
      '--legacy-peer-deps',
      '--ignore-scripts',
      '--no-audit',
      '--no-fund',
      ...packages,
    ];
    const cwd = await cachedTool(`frameworks-${digest(packages)}`, (folder) =>
      runTool('install the packages', 'npm', install, {}, { cwd: folder }),
    );
    return runTool('run the snippet', process.execPath, ['--input-type=module', '-e', code], env, { cwd });
  },
};

const dir = mkdtempSync(join(tmpdir(), 'temporal-milvus-frameworks-'));
const openai = await startOpenai({ model: 'text-embedding-3-small' });
const servers = await startServers({ dir, lite: true });
try {
  const { staging, connections } = servers.config;
  const { lite, bucket } = connections;
  const config = {
    staging,
    connections: { lite, bucket, disk: { type: 'directory', path: dir }, openai: openai.connection },
  };
  mkdirSync(join(dir, 'handbook'));
  for (const [name, text] of Object.entries(DOCUMENTS)) writeFileSync(join(dir, 'handbook', name), text);
  writeFileSync(join(dir, 'temporal-milvus.yaml'), JSON.stringify(config));
  writeFileSync(join(dir, 'job.yaml'), /```yaml\n([^`]*)```/.exec(page)[1]);
  const run = [new URL('../dist/cli/main.js', import.meta.url).pathname, 'run', 'job.yaml', '--with-worker'];
  await runTool(
    'run the job',
    process.execPath,
    run,
    { TEMPORAL_ADDRESS: servers.addresses.temporal.address },
    { cwd: dir },
  );

  const { baseUrl, apiKey } = openai.connection;
  const env = {
    OPENAI_BASE_URL: baseUrl,
    OPENAI_API_BASE: baseUrl,
    OPENAI_API_KEY: apiKey,
    HAYSTACK_TELEMETRY_ENABLED: 'False',
    LANGSMITH_TRACING: 'false',
    PYTHONDONTWRITEBYTECODE: '1',
  };
  const address = lite.uri.replace(/^http:\/\//, '');
  for (const [, title, installer, packages, code] of snippets) {
    try {
      const output = await RUNNERS[installer](packages.split(' '), code.replace('localhost:19530', address), env);
      assert.equal(output.trim().split('\n').at(-1), `handbook/leave.md ${QUESTION}`);
      console.log(`${title}: ok`);
    } catch (error) {
      console.error(`${title}: ${error.message}`);
      process.exitCode = 1;
    }
  }
} finally {
  await Promise.all([servers.stop(), openai.close()]);
  rmSync(dir, { recursive: true, force: true });
}
