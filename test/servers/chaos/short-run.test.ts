import { expect, test } from 'vitest';
import { describe, isSound, runChaos } from '../../../chaos/chaos.mjs';
import { compare } from '../../../chaos/reader.mjs';
import { diskPath, servers } from '../../support/servers';

test('the three pipelines and a job from PostgreSQL keep every row once, by both ways in, under twenty faults', async () => {
  const only = /MySQL, Word2Vec|PCA|Databricks|PostgreSQL, duplicate keys, by upsert/;
  const settings = { seed: 1, faults: 20, minutes: 2, lanes: 7, gapMs: 500, only };
  const { hits, results } = await runChaos({ addresses: servers, dir: diskPath, ...settings });

  expect(results.filter((result) => !isSound(result)).map(describe)).toEqual([]);
  expect(new Set(results.map(({ scenario }) => scenario)).size).toBe(7);
  expect(Object.values(hits).reduce((sum, count) => sum + count)).toBeGreaterThanOrEqual(20);
}, 600_000);

test('the reader tells lost, doubled and changed rows apart', () => {
  const row = (id, text = 'a', vec = [0.5]) => ({ id, text, vec });
  const stored = { rows: [row(2, 'b'), row(3, 'a', [0.25]), row(4), row(5)], count: 6 };
  expect(compare([row(1), row(2), row(3), row(4)], stored)).toMatchObject({ lost: 1, doubled: 2, changed: 3 });
});
