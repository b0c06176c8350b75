import { toIpc } from '../../formats/ipc';
import { bucketRange } from '../../formats/key-file';
import type { Tally } from '../../job/tally';
import { needsCompaction } from '../../state/ledger/files';
import type { Manifest } from '../../state/ledger/manifest';
import type { JobContext } from '../context';
import type { Plan } from '../plan/plan';
import { checkCounts } from '../target/report';
import { asWritten, type Checkpoint } from './checkpoint';
import { embeddedOf } from './hashes';
import { ledgerOf } from './open';
import { bucketsFor } from './plan';
import { records } from './work';

const KEPT_SAMPLE_ROWS = 20;
const KEPT_FINGERPRINTS = 20;

/** Makes the run's deltas and its mark the sync's state. Gives the number of buckets to compact, if that is due. */
export async function commitSync(context: JobContext, plan: Plan, tally: Tally): Promise<number> {
  checkCounts(tally);
  const { changedChunks, isRepair, batch } = plan.sync!.ledger!;
  const buckets = await records(context, 'deltas').all(plan.buckets);
  const chunks = await records(context, 'outcomes').all(changedChunks!.length);
  const { files, totals } = await ledgerOf(context, plan).commit<Checkpoint>({
    deltas: buckets.map(({ delta }) => delta),
    intents: [...buckets, ...chunks].flatMap(({ intents }) => intents),
    leavesDoubts: batch?.retries === false,
    // A repair or a batch has looked at some keys only, so the sync goes on from where it was.
    next: (last) => (isRepair || batch ? last : afterRun(context, plan, tally, last.checkpoint)),
  });
  return needsCompaction(files, totals.lines) ? bucketsFor(totals.lines, context.environment.keysPerBucket) : 0;
}

function afterRun(context: JobContext, plan: Plan, tally: Tally, last: Checkpoint) {
  const { folder, stamp } = context;
  const { fingerprint, mark, scope, ledger } = plan.sync!;
  const former = [...(last.formerFingerprints ?? []), last.fingerprint].filter((each) => each !== fingerprint);
  const checkpoint: Checkpoint = {
    fingerprint,
    formerFingerprints: [...new Set(former)].slice(-KEPT_FINGERPRINTS),
    name: plan.job.name,
    job: asWritten(plan.job),
    embedded: embeddedOf(context, plan),
    run: folder,
    firstStamp: last.firstStamp,
    stamp,
    mark,
    mustReadAll: Boolean(tally.unkeyed),
    fullAtMs: scope === 'all' ? ledger!.plannedAtMs : last.fullAtMs,
    columns: plan.input.columns,
    hasSourceKey: ledger!.sourceKey !== undefined,
    readsByKey: ledger!.readsByKey,
    tally: ledger!.isSmall ? tally : undefined,
  };
  // Only a run over rows shows the columns of a custom transform, and a source that has not changed may give none.
  const needsSample = plan.sample.numRows > 0 && plan.steps.some(({ spec }) => spec.type === 'custom');
  const attachment = needsSample ? toIpc(plan.sample.schema, [plan.sample.slice(0, KEPT_SAMPLE_ROWS)]) : undefined;
  return { checkpoint, attachment } satisfies Partial<Manifest<Checkpoint>>;
}

/** It never takes an earlier attempt's file, which a commit that was repeated on a resume has removed. */
export async function compactBucket(context: JobContext, plan: Plan, bucket: number, buckets: number): Promise<Tally> {
  const file = await ledgerOf(context, plan).compact(bucketRange(bucket, buckets));
  await records(context, 'compacted').write(bucket, context.stamp, { file });
  return {};
}

export async function commitCompaction(context: JobContext, plan: Plan, buckets: number): Promise<void> {
  const compacted = await records(context, 'compacted').all(buckets);
  await ledgerOf(context, plan).commitCompaction(compacted.flatMap(({ file }) => file ?? []));
}
