import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { parseConfig } from '../../../../src/config/schema';
import { type LocalServers, startServers } from '../../../../src/dev';
import { storedRows } from '../../../../src/milvus/collections';
import { connect, importTarget, outcomeOf, plainRows } from '../../../support/importing';

const dir = mkdtempSync(join(tmpdir(), 'temporal-milvus-outage-'));
let local: LocalServers;
beforeAll(async () => {
  local = await startServers({ dir, only: ['milvus'] });
});
afterAll(async () => {
  await local.stop();
  rmSync(dir, { recursive: true, force: true });
});

const untilAnswered = (ask) => vi.waitFor(ask, { timeout: 120_000, interval: 250 });

test('a job that a restart of Milvus cut short is found again, has failed for a transient cause, and stored nothing', async () => {
  const clients = connect(parseConfig(local.config).connections);
  const { name, importer, stage } = await importTarget(clients);
  const key = await stage(plainRows(200_000), 'mjson');
  const id = await importer.submit(key);
  expect(await importer.running()).toEqual([id]);

  await local.restart('milvus');
  expect(await untilAnswered(() => importer.find(key))).toEqual({ id });
  expect(await outcomeOf(importer, id)).toMatchObject({ state: 'failed', cause: 'transient' });
  expect(await storedRows(clients.milvus, name)).toBe(0);
});

test('a job that cannot reach its bucket fails for a transient cause', async () => {
  const { importer, stage } = await importTarget(connect(parseConfig(local.config).connections));
  const key = await stage(plainRows(10));

  await local.kill('s3');
  const outcome = await outcomeOf(importer, await importer.submit(key)).finally(() => local.restart('s3'));
  expect(outcome).toMatchObject({ state: 'failed', cause: 'transient' });
});
