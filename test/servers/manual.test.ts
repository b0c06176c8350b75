// Does what the README and the tutorial tell a reader to do, and expects the output that they show.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { Client, Connection } from '@temporalio/client';
import { createConnection } from 'mysql2/promise';
import { afterAll, expect, test, vi } from 'vitest';
import { MAIN } from '../support/command';
import { codeBlocks, ROOT } from '../support/markdown';
import { dropCollection, sdk } from '../support/sdk';
import { servers, testConnections, uniqueName } from '../support/servers';

/** The blocks that install the command and start the servers. The test has both already. */
const SET_UP = /^(npm run demo|temporal-milvus dev)\b/m;
/** The commands that run until Ctrl-C. */
const ENDLESS = /^temporal-milvus (worker|follow .*--with-worker)/;
/** The commands that a reader repeats until a change has arrived. */
const REPEATABLE = /^temporal-milvus (search|status) /;
const TIMEOUT = 600_000;

const cleanUps: (() => unknown)[] = [];
afterAll(async () => {
  for (const cleanUp of cleanUps.reverse()) await cleanUp();
});

const eventually = (check) => vi.waitFor(check, { timeout: 120_000, interval: 1000 });
const squeeze = (text: string) => text.replace(/ +/g, ' ').trim();

/** Each line that the page shows must be a line of the output, in that order. `…` stands for any text. */
function expectShown(output: string, shown: string) {
  const patterns = shown
    .trim()
    .split('\n')
    .map((line) => squeeze(line).replace(/[$()*+.?[\\\]^{|}]/g, '\\$&'))
    .map((line) => `^${line.replaceAll('…', '.*')}$`);
  expect(output.split('\n').map(squeeze).join('\n')).toMatch(new RegExp(patterns.join('[^]*?'), 'm'));
}

/** A folder in the clone, as `temporal-milvus dev` leaves it, with a database and a task queue of its own. */
async function readersFolder(collection: string) {
  const name = uniqueName('manual');
  const dir = mkdtempSync(join(ROOT, 'try-'));
  const admin = await createConnection(servers.mysql.url);
  await admin.query(`CREATE DATABASE ${name}`);
  const client = new Client({ connection: await Connection.connect({ address: servers.temporal.address }) });

  cleanUps.push(async () => {
    for await (const { workflowId, status } of client.workflow.list({ query: `TaskQueue = '${name}'` })) {
      // It may have ended since it was listed.
      if (status.name === 'RUNNING') await Promise.allSettled([client.workflow.getHandle(workflowId).terminate()]);
    }
    // Only the tutorial makes a schedule.
    await Promise.allSettled([client.schedule.getHandle(collection).delete()]);
    await client.connection.close();
    for (const each of (await sdk().listCollections()).data) {
      if (each.name.startsWith(collection)) await dropCollection(sdk(), each.name);
    }
    await admin.query(`DROP DATABASE ${name}`).finally(() => admin.end());
    rmSync(dir, { recursive: true });
  });

  const { bucket, milvus } = testConnections();
  const mysql = { type: 'mysql', url: Object.assign(new URL(servers.mysql.url), { pathname: name }).href };
  const connections = { mysql, bucket, milvus, disk: { type: 'directory', path: '.' } };
  const config = { taskQueue: name, staging: { connection: 'bucket', prefix: name }, connections };
  const state = { connection: 'bucket', prefix: `${name}-state` };
  writeFileSync(join(dir, 'temporal-milvus.yaml'), JSON.stringify({ ...config, state }));
  const bin = join(dir, 'bin');
  mkdirSync(bin);
  symlinkSync(MAIN, join(bin, 'temporal-milvus'));
  const env = { ...process.env, PATH: bin + delimiter + process.env.PATH, TEMPORAL_ADDRESS: servers.temporal.address };

  /** Resolves with the standard output, once the command has ended with the exit code that its comment states, or 0. */
  async function shell(command: string): Promise<string> {
    const child = spawn('bash', ['-c', `exec ${command}`], { cwd: dir, env, stdio: ['ignore', 'pipe', 'pipe'] });
    const ended = once(child, 'close');
    cleanUps.push(() => child.kill('SIGKILL') && ended);
    const [stdout, stderr] = await Promise.all([child.stdout.toArray(), child.stderr.toArray()]);
    const [code, signal] = await ended;
    const output = Buffer.concat(stdout).toString();
    const expected = Number(/# exits with (\d+)/.exec(command)?.[1] ?? 0);
    if (signal !== 'SIGKILL') expect(code, `${command}\n${output}${Buffer.concat(stderr)}`).toBe(expected);
    return output;
  }
  return { dir, shell };
}

/** Saves each file that the page shows, and runs each of its commands. */
async function followPage(page: string, { dir, shell }) {
  let last = { command: '', output: '' };
  for (const { language, code } of codeBlocks(page)) {
    if (language === 'text') {
      const { command, output } = last;
      let attempts = 0;
      const again = async () => expectShown(attempts++ === 0 ? output : await shell(command), code);
      await (REPEATABLE.test(command) ? eventually(again) : again());
    } else if (language !== 'sh') {
      const file = language === 'jsonl' ? 'queries.jsonl' : /^(?:#|\/\/) (\S+)\n/.exec(code)[1];
      writeFileSync(join(dir, file), code);
    } else if (!SET_UP.test(code)) {
      // An indented line continues the command above it.
      for (const command of code.trim().split(/\n(?! )/)) {
        if (ENDLESS.test(command)) void shell(command);
        else last = { command, output: await shell(command) };
      }
    }
  }
}

test.concurrent("the README's job makes a table searchable and follows it, and its program exports it", {
  timeout: TIMEOUT,
}, async () => {
  const folder = await readersFolder('library');
  await followPage('README.md', folder);

  await folder.shell(`node ../examples/sql.mjs "DELETE FROM books WHERE title = 'Moby-Dick'"`);
  await eventually(async () => {
    const { data } = await sdk().query({ collection_name: 'library', filter: 'id <= 2', output_fields: ['title'] });
    expect(data).toMatchObject([{ title: 'Frankenstein' }]);
  });
  for (let run = 0; run < 2; run++) expect(await folder.shell('node export.mjs')).toContain('Exported 19 rows');
});

test.concurrent('the tutorial leads from books.sql, through sql.mjs, to a new model', {
  timeout: TIMEOUT,
}, async () => {
  const folder = await readersFolder('books');
  // As a reader who comes from the README has.
  await folder.shell('node ../examples/sql.mjs < ../examples/books.sql');
  await followPage('docs/tutorial.md', folder);

  expect(readFileSync(join(folder.dir, 'books-evaluation.html'), 'utf8')).toContain('invaders from Mars');
  const { schema } = await sdk().describeCollection({ collection_name: 'books' });
  expect(schema.name).toMatch(/^books_\d+_\d+$/);
});
