import { expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { program } from '../../../src/cli/program';
import { parseConfig } from '../../../src/config/schema';
import { Ports } from '../../../src/dev/ports';
import { commandFolder, MAIN } from '../../support/command';
import { servers } from '../../support/servers';

const { run, launch, write } = commandFolder({ TEMPORAL_ADDRESS: servers.temporal.address });
const job = { source: { type: 'rows', rows: [] }, sink: { type: 'milvus', collection: 'docs' } };

test('every command has help with an example of itself', () => {
  for (const command of program.commands) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help).toContain(`Example:\n  temporal-milvus ${command.name()}`);
  }
  expect(program.commands).toHaveLength(24);
});

test('--help loads no library but the one for arguments', async () => {
  const listModules = write(
    'modules.cjs',
    "process.on('exit', () => console.error(Object.keys(require.cache).join()))",
  );
  const { code, stdout, stderr } = await launch(process.execPath, ['-r', `./${listModules}`, MAIN, '--help']).ended;
  expect(code).toBe(0);
  expect(stdout).toMatch(/run \[options\] <job>/);
  expect(new Set(stderr.match(/(?<=node_modules\/)[^/]+/g))).toEqual(new Set(['commander']));
});

test.each([
  [['statsu'], /Did you mean status/],
  [['throttle', 'id', 'fast'], /number of rows a second/],
  [['run', 'missing.yaml'], /There is no file missing\.yaml/],
  [['run', write('typo.json', { ...job, maxBadRow: 1 })], /Did you mean "maxBadRows"/],
  [['worker'], /There is no file temporal-milvus\.yaml/],
  [['status', 'no-such-job'], /There is no job "no-such-job"/],
  [['status', '-n', 'nowhere'], /no namespace "nowhere"/],
  [['schedule', write('job.json', job)], /--every 1h/],
  [['schedule', 'job.json', '--cron', 'at noon'], /refused the schedule/],
])('%j is bad input, told without a stack trace', async (args, message) => {
  const { code, stdout, stderr } = await run(...args);
  expect(stderr).toMatch(message);
  expect(stderr).not.toMatch(/^\s+at /m);
  expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
});

test('with -o json an error is JSON too, and an absent Temporal comes with a remedy', async () => {
  const address = `127.0.0.1:${await new Ports({}).take('unused')}`;
  const { code, json } = await run('-o', 'json', '--address', address, 'status');
  expect(code).toBe(1);
  expect(json().error.message).toMatch(/Cannot reach Temporal at 127.*temporal-milvus dev/);
});

test('from-spark prints a valid configuration and a sink, and no secret', async () => {
  const options = 'milvus.host=127.0.0.1\nmilvus.password=hunter2\nmilvus.collection.name=docs\n';
  const { stdout, stderr } = await run('from-spark', write('milvus.properties', options));
  const [config, { sink }] = parseAllDocuments(stdout).map((document) => document.toJS());
  expect(parseConfig(config).connections.milvus).toMatchObject({ uri: '127.0.0.1:19530' });
  expect(sink.collection).toBe('docs');
  expect(stdout + stderr).not.toContain('hunter2');
});
