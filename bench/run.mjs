// Runs us and each peer by turns on private local servers, and checks every result.
//
//   npm run bench                                 every line; rewrites results.json, the table and the chart
//   npm run bench -- upsert read                  these lines, merged into the results
//   npm run bench -- --rounds 5 --once spark      more rounds, but only one of a slow contender or line
//   npm run bench -- pca --only ours --scale 0.1  a trial, which is printed and not kept
import { cpus, totalmem } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { defaults } from './lines/defaults.mjs';
import { followMysql, followPostgres } from './lines/follow.mjs';
import { bulkImport, staging } from './lines/import.mjs';
import { memory } from './lines/memory.mjs';
import { minilm } from './lines/minilm.mjs';
import { pca } from './lines/pca.mjs';
import { pgvector } from './lines/pgvector.mjs';
import { read } from './lines/read.mjs';
import { small } from './lines/small.mjs';
import { split } from './lines/split.mjs';
import { compare, sync } from './lines/sync.mjs';
import { text } from './lines/text.mjs';
import { upsert } from './lines/upsert.mjs';
import { word2vec } from './lines/word2vec.mjs';
import { workers } from './lines/workers.mjs';
import { goalsTable, keepLine, loadResults } from './report.mjs';
import { startRig, timed } from './rig.mjs';

/** Each sets itself up and gives its contenders: functions that do the work once, check it, and give their figures. */
const LINES = {
  upsert,
  text,
  staging,
  import: bulkImport,
  read,
  pgvector,
  pca,
  word2vec,
  minilm,
  split,
  sync,
  compare,
  followMysql,
  followPostgres,
  defaults,
  memory,
  workers,
  small,
};
const ROUNDS = 3;
const QUIET_SHARE = 0.3;
const PATIENCE_MS = 60_000;

process.env.AWS_EC2_METADATA_DISABLED = 'true';
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string' },
    scale: { type: 'string' },
    only: { type: 'string', multiple: true },
    once: { type: 'string', multiple: true },
  },
});
const [rounds, scale] = [Number(values.rounds ?? ROUNDS), Number(values.scale ?? 1)];
const isTrial = scale !== 1 || values.only !== undefined;
const names = positionals.length > 0 ? positionals : Object.keys(LINES);
if (!names.every((name) => name in LINES)) {
  console.error(`The lines are: ${Object.keys(LINES).join(', ')}.`);
  process.exit(2);
}

/** Lets the servers finish what the last contender left them, and gives how busy the machine then is. */
async function settle() {
  for (const deadline = Date.now() + PATIENCE_MS; ; ) {
    const { machineCpuSeconds, seconds } = await timed(() => sleep(400));
    const share = machineCpuSeconds / seconds / cpus().length;
    if (share < QUIET_SHARE || Date.now() > deadline) return share;
  }
}

async function runLine(rig, name) {
  const contenders = Object.entries(await LINES[name](rig)).filter(([who]) => values.only?.includes(who) ?? true);
  const runs = Object.fromEntries(contenders.map(([who]) => [who, []]));
  for (let round = 1; round <= rounds; round++) {
    for (const [who, run] of contenders) {
      if (round > 1 && values.once?.some((each) => each === who || each === name)) continue;
      const busyBefore = await settle();
      const { id, digest, verified, ...figures } = await run();
      const round3 = (_, value) => (typeof value === 'number' ? Number(value.toFixed(3)) : value);
      const text = JSON.stringify({ ...figures, busyBefore }, round3);
      runs[who].push(JSON.parse(text));
      console.log(`${name} ${round}/${rounds} ${who}: ${text}`);
    }
  }
  const machine = `${cpus().length} cores of ${cpus()[0].model.trim()}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}`;
  return { date: new Date().toISOString().slice(0, 10), machine, runs };
}

const rig = await startRig(scale);
try {
  for (const name of names) {
    try {
      const line = await runLine(rig, name);
      if (!isTrial) keepLine(name, line);
    } catch (error) {
      console.error(`The line "${name}" failed:`, error);
      process.exitCode = 1;
    }
    await rig.endLine();
  }
} finally {
  await rig.stop();
}
if (!isTrial) console.log(`\n${goalsTable(loadResults())}`);
