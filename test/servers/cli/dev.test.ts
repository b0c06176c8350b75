import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { commandFolder } from '../../support/command';

const { dir, start, run, write } = commandFolder();

test('dev starts servers that match its configuration, stops them on Ctrl-C, and spares an edited file', async () => {
  const dev = start('dev');
  await dev.says(/listens on every network interface/);
  const address = `127.0.0.1:${JSON.parse(readFileSync(join(dir, '.temporal-milvus/ports.json'), 'utf8')).temporal}`;
  const checks = (await run('doctor', '--address', address, '-o', 'json')).json();
  expect(checks.filter(({ state }) => state !== 'ok').map(({ subject }) => subject)).toEqual(['worker']);

  dev.child.kill('SIGINT');
  expect((await dev.ended).code).toBe(0);
  expect((await run('status', '--address', address)).stderr).toMatch(/Cannot reach Temporal/);

  write('temporal-milvus.yaml', '# mine');
  const again = start('dev', '--lite');
  await again.says(/is yours, so it was left alone/);
  again.child.kill('SIGINT');
  await again.ended;
  expect(readFileSync(join(dir, 'temporal-milvus.yaml'), 'utf8')).toBe('# mine');
});
