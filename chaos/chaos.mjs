// Keeps jobs running while faults hit them, and then has each collection read back.
import { setTimeout as sleep } from 'node:timers/promises';
import { faultsOf, HEAVY } from './faults.mjs';
import { seededRandom } from './random.mjs';
import { compare, dropAll, patiently, readCollection } from './reader.mjs';
import { startRig } from './rig.mjs';
import { scenariosOf } from './scenarios.mjs';

/** A job is stuck if it has not ended this long after the last fault. */
const STUCK_AFTER_MS = 300_000;
/** Long enough for a late import to run to its end. */
const SETTLE_MS = 4000;
/** Counted from when the workers and servers are up again, so that a slow machine gets the same room. */
const BETWEEN_HEAVY_MS = 6000;

/**
 * Runs until `faults` have hit, or for `minutes`. `only` and `kinds` are patterns for the names of scenarios and of
 * faults, and `restart(server)` allows restarts. Gives the hits by kind of fault, the boundaries at which a worker died, and a result for each collection.
 */
export async function runChaos(options) {
  const { addresses, dir, seed, lanes, only = /./, kinds = /./, restart, log = () => {} } = options;
  const rig = await startRig(addresses, dir);
  const giveUp = new AbortController();
  try {
    const { scenarios, drop } = await scenariosOf(rig, seededRandom(seed, 'rows'));
    const titles = seededRandom(seed, 'order').shuffled(Object.keys(scenarios).filter((title) => only.test(title)));
    const faults = faultsOf(rig, seededRandom(seed, 'faults'), restart);

    const checks = [];
    let [started, isCalm] = [0, false];
    async function lane() {
      while (!giveUp.signal.aborted && (!isCalm || started < titles.length)) {
        const title = titles[started % titles.length];
        // No name begins with another: Milvus 2.3.5 drops an alias's stored record by prefix, and `dropAll` drops aliases.
        const collection = `${rig.name}_${String(++started).padStart(5, '0')}`;
        const result = { scenario: title, collection, jobs: 0, failed: [], stuck: 0 };
        const run = (...job) => runJob(rig, result, giveUp.signal, ...job);
        const fail = (failure) => result.failed.push(failure);
        const expected = await scenarios[title](collection, run, fail).catch((error) => {
          fail(error.stack);
          return () => [];
        });
        checks.push(check(rig, result, expected).finally(() => log(describe(result))));
      }
    }
    const working = Promise.all(Array.from({ length: lanes }, lane));
    const hits = await Promise.race([
      strike(
        rig,
        faults.list.filter(([name]) => kinds.test(name)),
        options,
      ),
      working,
    ]);
    faults.disarm();
    isCalm = true;

    const impatience = setTimeout(() => giveUp.abort(), STUCK_AFTER_MS);
    await working.finally(() => clearTimeout(impatience));
    const results = await Promise.all(checks);
    await drop();
    return { hits, boundaries: [...faults.boundariesHit], results };
  } finally {
    giveUp.abort();
    await rig.stop();
  }
}

/** Deals faults from shuffled rounds. One that has yet to hit waits for its chance while others go ahead. */
async function strike(rig, list, { seed, faults: wanted, minutes, gapMs, log = () => {} }) {
  const random = seededRandom(seed, 'rounds');
  const hits = Object.fromEntries(list.map(([name]) => [name, 0]));
  const deadline = Date.now() + minutes * 60_000;
  const pending = new Set();
  const round = [];
  let [total, heavyAt, isOver] = [0, Date.now(), false];

  while (total < wanted && Date.now() < deadline) {
    await sleep(random.spread(gapMs / 2, gapMs * 2));
    if (rig.running.size === 0 || !rig.workers.some(({ isReady }) => isReady)) continue;
    const isRestarting = [...pending].some((name) => name.startsWith('restart'));
    if (isRestarting || !rig.workers.every(({ isReady }) => isReady)) heavyAt = Date.now();
    const isFree = ([name]) => !pending.has(name) && !(HEAVY.test(name) && Date.now() < heavyAt + BETWEEN_HEAVY_MS);
    if (!round.some(isFree)) round.push(...random.shuffled(list.flatMap((fault) => Array(fault[1]).fill(fault))));
    if (!round.some(isFree)) continue;
    const [[name, , hit]] = round.splice(round.findIndex(isFree), 1);
    pending.add(name);
    if (HEAVY.test(name)) heavyAt = Date.now();
    hit().then((hasHit) => {
      pending.delete(name);
      if (!hasHit || isOver || rig.running.size === 0) return;
      hits[name]++;
      log(`fault ${++total}: ${name}`);
    });
  }
  isOver = true;
  return hits;
}

/**
 * Runs a workflow to its end, and resumes it whenever a fault has cancelled or terminated it. A follow has no end:
 * it is left running once its `watcher` says `isOver`.
 */
async function runJob(rig, result, signal, workflow, input, { command = 'start', watcher = {}, ...options } = {}) {
  const id = `${result.collection}-${++result.jobs}`;
  const { collection, connection, mode } = input.sink;
  const start = () =>
    command === 'promote'
      ? rig.jobs.promote(collection, { id, connection, ...options })
      : rig.jobs[command](input, { id, workflow, ...options });
  const job = Object.assign(await patiently(start), { appends: mode === 'append' });
  const handle = rig.client.workflow.getHandle(id);
  rig.running.add(job);
  watcher.job = job;
  try {
    for (; !signal.aborted; await sleep(500)) {
      if (watcher.isOver) return undefined;
      const state = (await patiently(() => handle.describe())).status.name;
      if (state === 'COMPLETED') return await patiently(() => job.result());
      if (state === 'FAILED') return void result.failed.push((await patiently(() => job.status())).error);
      if (state === 'CANCELLED' || state === 'TERMINATED') await patiently(() => job.resume());
    }
    const { phase, retrying } = await job.progress();
    Object.assign(result, { stuck: result.stuck + 1, stuckAt: `${phase}: ${retrying}` });
    await handle.terminate();
  } finally {
    rig.running.delete(job);
    watcher.hasEnded = true;
  }
}

/** Whether or not the job succeeded, and only once nothing that was held back can still reach the collection. */
async function check(rig, result, expected) {
  await rig.stragglers();
  await sleep(SETTLE_MS);
  const { collection } = result;
  const stored = await patiently(() => readCollection(rig.sdk, collection));
  // A job that did not succeed may have left no model to hold its vectors against.
  const rows = await (isSound(result) ? patiently(expected) : Promise.resolve(expected()).catch(() => []));
  Object.assign(result, compare(rows, stored));
  if (isSound(result)) await patiently(() => dropAll(rig.sdk, collection));
  return result;
}

export function isSound({ failed, stuck, lost, doubled, changed }) {
  return failed.length === 0 && !stuck && !lost && !doubled && !changed;
}

export function describe(result) {
  const { collection, scenario, rows, lost, doubled, changed, examples, stuckAt, failed } = result;
  if (isSound(result)) return `${collection} (${scenario}): ${rows} rows, each once`;
  const keys = examples?.length ? `, such as ${examples}` : '';
  const head = `${collection} (${scenario}): ${lost} lost, ${doubled} doubled, ${changed} changed${keys}`;
  return [head, ...(stuckAt ? [`stuck at ${stuckAt}`] : []), ...failed].join('\n  ');
}
