// `npm run chaos`: faults against real servers of its own. It exits with 1 unless every row came through.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { startServers } from '../dist/dev/index.js';
import { describe, isSound, runChaos } from './chaos.mjs';
import { BOUNDARIES } from './faults.mjs';

process.env.AWS_EC2_METADATA_DISABLED = 'true';
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

const DEFAULTS = { seed: '1', faults: '200', minutes: '20', lanes: '8', gap: '2000', only: '.', kinds: '.' };
const { values } = parseArgs({
  options: Object.fromEntries(
    Object.entries(DEFAULTS).map(([name, value]) => [name, { type: 'string', default: value }]),
  ),
});
const [faults, minutes, lanes, gapMs] = [values.faults, values.minutes, values.lanes, values.gap].map(Number);
const [only, kinds] = [values.only, values.kinds].map((pattern) => new RegExp(pattern));
const start = Date.now();
const log = (line) => console.log(`${String(Math.round((Date.now() - start) / 1000)).padStart(4)} s  ${line}`);

const dir = await mkdtemp(join(tmpdir(), 'temporal-milvus-chaos-'));
const servers = await startServers({ dir, postgres: true, onProgress: log, onCrash: ({ message }) => log(message) });
const restarts = [];
function restart(server) {
  restarts.push(servers.restart(server));
  return restarts.at(-1);
}
const { addresses } = servers;
const options = { addresses, dir, seed: values.seed, only, kinds, faults, minutes, lanes, gapMs };
const { hits, boundaries, results } = await runChaos({ ...options, restart, log }).finally(async () => {
  await Promise.allSettled(restarts);
  await servers.stop();
});

const sum = (numbers) => numbers.reduce((total, each) => total + each, 0);
const totalsOf = (some) => ({
  ...Object.fromEntries(
    ['jobs', 'rows', 'lost', 'doubled', 'changed', 'stuck'].map((name) => [name, sum(some.map((each) => each[name]))]),
  ),
  failed: sum(some.map(({ failed }) => failed.length)),
});
const titles = [...new Set(results.map(({ scenario }) => scenario))].sort();
const byScenario = titles.map((title) => [title, totalsOf(results.filter(({ scenario }) => scenario === title))]);
const total = sum(Object.values(hits));
const unsound = results.filter((result) => !isSound(result));

console.table({ ...hits, all: total });
console.table({ ...Object.fromEntries(byScenario), all: totalsOf(results) });
const missed = BOUNDARIES.filter((boundary) => !boundaries.includes(boundary));
log(`Workers died at ${boundaries.length} of ${BOUNDARIES.length} boundaries. Not at: ${missed.join(', ') || 'none'}.`);
for (const result of unsound) console.log(describe(result));
if (total < faults) console.log(`Only ${total} of ${faults} faults hit in ${minutes} minutes.`);

const hasPassed = unsound.length === 0 && total >= faults;
if (hasPassed) await rm(dir, { recursive: true, force: true });
console.log(
  hasPassed ? `Passed, with seed ${values.seed}.` : `Failed, with seed ${values.seed}. The logs are in ${dir}.`,
);
process.exit(hasPassed ? 0 : 1);
