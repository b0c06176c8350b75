// Each fault resolves once it has hit: to true, or to false where it found nothing to hit.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { patiently } from './reader.mjs';

const STEPS =
  `checkJob lockTarget planJob summariseChunk mergeSummaries learnModel prepareTarget writeChunk stageImport submitImport
  awaitImport settleImports findRepeats settleRepeats completeTarget verifyChunk publishTarget removeStaging unlockTarget
  recoverFromReset reconcile scanSource compareBucket planUnits cutUnits verifyUnits settleBucket commitSync planAudit
  auditSource auditCollection auditBucket planRepair reportAudit checkComparison lockAlias planPromotion checkCandidate
  evaluate moveAlias checkFollow followSlice removeFollow`.split(/\s+/);
export const BOUNDARIES = STEPS.flatMap((step) => [`before ${step}`, `after ${step}`]);
const BEFORE_WRITES = ['writeChunk', 'stageImport', 'submitImport', 'awaitImport'].map((step) => `before ${step}`);

/** Temporal gives a worker up after 20 s, and its retry begins a second later. */
const FROZEN_MS = [22_000, 26_000];
const LATE_MS = [300, 15_000];
/** Long enough for an import to end. A job that hears of the loss sooner deletes the file before Milvus has read it. */
const WITHHELD_MS = [15_000, 45_000];
const REFUSING_MS = [200, 2000];
/** How long a kill waits for a boundary that has had none. */
const FRESH_BOUNDARY_MS = 60_000;

/** Faults that hold up every job. Were they to follow each other closely, no job would get far enough to be tested. */
export const HEAVY = /^(kill|worker|restart)/;

const IMPORT = /^Import$|import\/create$/;
const UPSERT = /^Upsert$/;
const OTHER_CHANGE = /^(Create|Load|Flush|Delete)/;
const S3_CHANGE = /^(PUT|POST|DELETE) /;

/** Gives `[name, how many to a round, strike]` for each fault. `restart` is absent where servers must stay up. */
export function faultsOf(rig, random, restart) {
  const { Milvus, Zilliz, ZillizApi, S3, Databricks } = rig.proxies;
  const workers = workerFaults(rig, random);
  const late = () => sleep(random.spread(...LATE_MS));
  const withheld = () => sleep(random.spread(...WITHHELD_MS));
  const hit = (trap) => () => trap().then(() => true);
  const lostAndLate = (what, weight, proxy, pattern) => [
    [`reply dropped: ${what}`, weight, hit(() => proxy.dropReply(pattern))],
    [`delivered late: ${what}`, weight, hit(() => proxy.deliverLate(pattern, late))],
  ];
  const refusal = (name, proxy, pattern) => [name, 1, hit(() => proxy.refuse(pattern, random.spread(...REFUSING_MS)))];

  const list = [
    ['kill -9 at a boundary', 16, workers.killAtBoundary],
    ['kill -9 at random', 3, workers.killAtRandom],
    ['worker frozen', 2, workers.freeze],
    ...lostAndLate('Import', 4, Milvus, IMPORT),
    ['reply withheld: Import', 4, hit(() => Milvus.dropReply(IMPORT, withheld))],
    ...lostAndLate('Upsert', 3, Milvus, UPSERT),
    ...lostAndLate('Zilliz import', 2, ZillizApi, IMPORT),
    ['reply withheld: Zilliz import', 2, hit(() => ZillizApi.dropReply(IMPORT, withheld))],
    ...lostAndLate('Zilliz Upsert', 1, Zilliz, UPSERT),
    ...lostAndLate('S3 write', 2, S3, S3_CHANGE),
    ['reply dropped: other Milvus change', 2, hit(() => Milvus.dropReply(OTHER_CHANGE))],
    ...Object.entries(rig.proxies).map(([server, proxy]) => [`connections cut: ${server}`, 1, hit(() => proxy.cut())]),
    ['S3 503s', 3, hit(() => S3.refuse(/./, random.spread(...REFUSING_MS)))],
    refusal('rate limit: Milvus', Milvus, /^(Upsert|Import|Delete|Flush|Query)$/),
    refusal('rate limit: Zilliz', Zilliz, UPSERT),
    refusal('rate limit: ZillizApi', ZillizApi, /./),
    refusal('rate limit: Databricks', Databricks, /./),
    ['cancelled and resumed', 2, () => interrupt(rig, random, (handle) => handle.cancel())],
    ['terminated and resumed', 1, () => interrupt(rig, random, (handle) => handle.terminate())],
    ['reset', 1, () => interrupt(rig, random, (handle, job) => reset(rig, random, handle, job))],
    ...(restart ? ['milvus', 'mysql', 'postgres', 'temporal'] : []).map((server) => [
      `restart: ${server}`,
      1,
      () => restart(server).then(() => true),
    ]),
  ];
  const disarm = () => {
    workers.disarm();
    for (const proxy of Object.values(rig.proxies)) proxy.disarm();
  };
  return { list, disarm, boundariesHit: workers.boundariesHit };
}

function workerFaults({ workers, frozen }, random) {
  const boundariesHit = new Set();
  /** By signal, the trap that waits for whichever worker gets there first. */
  const armed = new Map();
  const asleep = new Set();
  const publish = () => {
    const traps = [...armed].flatMap(([signal, { boundaries }]) => boundaries.map((boundary) => [boundary, signal]));
    for (const worker of workers) worker.setTraps(Object.fromEntries(traps));
  };
  const trap = (signal, boundaries) =>
    new Promise((resolve) => {
      armed.set(signal, { boundaries, resolve });
      publish();
    });

  function wakeLater(worker) {
    asleep.add(worker);
    const waking = sleep(random.spread(...FROZEN_MS)).then(() => {
      worker.signal('SIGCONT');
      asleep.delete(worker);
      frozen.delete(waking);
    });
    frozen.add(waking);
    return waking.then(() => true);
  }
  const busyWorker = () => random.pick(workers.filter((worker) => worker.tasks.size > 0 && !asleep.has(worker)));

  for (const worker of workers) {
    worker.on('trapped', (boundary, signal) => {
      if (signal === 'SIGKILL') boundariesHit.add(boundary);
      armed.get(signal)?.resolve(signal === 'SIGKILL' || wakeLater(worker));
      if (signal === 'SIGSTOP' && !armed.has(signal)) wakeLater(worker);
      armed.delete(signal);
      publish();
    });
  }

  return {
    boundariesHit,
    /** At a boundary that has had no kill yet. The running scenarios may have none left, so in the end any will do. */
    killAtBoundary() {
      const fresh = BOUNDARIES.filter((boundary) => !boundariesHit.has(boundary));
      const killed = trap('SIGKILL', fresh.length > 0 ? fresh : [random.pick(BOUNDARIES)]);
      const waiting = armed.get('SIGKILL');
      const widening = setTimeout(() => {
        waiting.boundaries = BOUNDARIES;
        publish();
      }, FRESH_BOUNDARY_MS).unref();
      return killed.finally(() => clearTimeout(widening));
    },
    async killAtRandom() {
      const worker = busyWorker();
      await worker?.kill();
      return worker !== undefined;
    },
    /** Just before a write, or wherever it happens to be. */
    async freeze() {
      if (random.below(2)) return trap('SIGSTOP', BEFORE_WRITES);
      const worker = busyWorker();
      worker?.signal('SIGSTOP');
      return worker !== undefined && wakeLater(worker);
    },
    disarm() {
      armed.clear();
      publish();
    },
  };
}

/** Stops a job that is moving rows, as an operator might. If it ends, its lane resumes it. */
async function interrupt({ running, client }, random, stop) {
  for (const job of random.shuffled([...running])) {
    const handle = client.workflow.getHandle(job.id);
    const { memo, status } = await patiently(() => handle.describe());
    if (status.name !== 'RUNNING' || !['move', 'follow'].includes(memo?.milvus?.progress.phase)) continue;
    return stop(handle, job).then(
      () => true,
      () => false,
    );
  }
  return false;
}

/** As `temporal workflow reset` does, to any of the job's workflow tasks. */
async function reset({ client, proxies }, random, handle, job) {
  if (job.appends) throw new Error('A job that appends may refuse a reset, rather than add its rows twice.');
  // An upsert that is later than a whole new run is a stated limit of the guarantee.
  if (proxies.Milvus.held.size > 0) throw new Error('A request is being held back.');
  const tasks = (await handle.fetchHistory()).events.filter((event) => event.workflowTaskCompletedEventAttributes);
  await client.workflowService.resetWorkflowExecution({
    namespace: client.options.namespace,
    workflowExecution: { workflowId: handle.workflowId },
    workflowTaskFinishEventId: random.pick(tasks).eventId,
    reason: 'chaos',
    requestId: randomUUID(),
  });
}
