import { JobError } from '../../job/errors';
import { limitsOf } from '../../job/job';
import type { PlanSummary } from '../../job/run';
import type { ResolvedJob } from '../../job/shorthands';
import type { SourceSpec } from '../../job/sources';
import { stillLoading } from '../../milvus/status';
import { openCollection } from '../../sinks';
import { openSource } from '../../sources';
import { readLedger } from '../../state/ledger';
import type { JobContext } from '../context';
import { makePlan, survey } from '../plan/build';
import type { ChosenJob } from '../plan/plan';
import { type AuditPlan, type Plan, stepToLearn } from '../plan/plan';
import { saveChunks, savePlan } from '../plan/store';
import { PATHS } from '../staging/layout';
import { syncStore } from '../sync/checkpoint';
import { splits } from '../sync/keys';
import { bucketsFor } from '../sync/plan';

/** Few enough that every bucket can open them all, and enough to share among workers. */
const STORED_CHUNKS = 8;
const STORED_CHUNK_ROWS = { least: 20_000, most: 500_000 };

/** Plans the job as a sync that reads every row, which is also how a repair runs, and adds the collection's own rows. */
export async function planAudit(context: JobContext, chosen: ChosenJob): Promise<PlanSummary> {
  const { job: given, warnings } = chosen;
  await checkAuditable(context, given);
  const job: ResolvedJob = { ...given, verify: 'full', sync: given.sync ?? { deletes: false, maxDeleteShare: 0 } };
  const surveyed = await survey(context, { ...chosen, job, purpose: 'keep', reads: 'all' });
  const plan = await makePlan(context, job, {
    async draft(description) {
      const draft = await surveyed.draft(description);
      checkComparable(draft);
      return { ...draft, sink: { ...draft.sink, via: 'upsert' } };
    },
  });

  const { sink } = plan;
  const sync = plan.sync!;
  const { manifest, ledger } = given.sync ? await readLedger(syncStore(context.state, job, sink.id!)) : {};
  const snapshot = manifest && ledger!.snapshot;
  const { keysPerBucket } = context.environment;
  const buckets = Math.max(plan.buckets, bucketsFor(sink.liveRows!, keysPerBucket));
  const temporary = !given.sync && { isTemporary: true, basis: undefined, version1Run: undefined };
  const summary = await savePlan(context, {
    ...plan,
    warnings: [...warnings, ...plan.warnings],
    buckets,
    sync: { ...sync, warnings: [], ledger: { ...sync.ledger!, ...temporary, isSmall: false, isRepair: true } },
    audit: { stored: await planStored(context, plan), snapshot, ledgerBuckets: splits(plan) ? buckets : 0 },
  });
  return chosen.isRecorded ? { ...summary, limits: limitsOf(job) } : summary;
}

async function checkAuditable(context: JobContext, { sink, readyFiles }: ResolvedJob): Promise<void> {
  if (sink.type !== 'milvus') throw refusal('it writes files, and an audit compares with a collection.');
  if (readyFiles)
    throw refusal('it imports files without reading their rows. Audit a job with a `files` source instead.');
  if (sink.autoId || sink.mode === 'append')
    throw refusal('Milvus makes its keys, so no row can be matched to its source.');
  if (!(await openCollection(sink, context).history()))
    throw refusal(`there is no collection "${sink.collection}". Run it first.`);
}

function checkComparable(draft: Pick<Plan, 'sink' | 'steps'>): void {
  const { target, liveRows, isLoading } = draft.sink;
  if (isLoading) throw stillLoading(target);
  if (liveRows === undefined)
    throw refusal(`"${target}" is not loaded, so its rows cannot be read. Index and load it.`);
  if (stepToLearn(draft) !== undefined)
    throw refusal(`"${target}" has no record of the model that it learns. Run it first.`);
}

function refusal(cause: string): JobError {
  return new JobError('BadInput', `The job cannot be audited: ${cause}`);
}

async function planStored(context: JobContext, { job, sink, scratch }: Plan): Promise<AuditPlan['stored']> {
  const { connection, database, partition } = job.sink as Extract<ResolvedJob['sink'], { type: 'milvus' }>;
  const spec: SourceSpec<'milvus'> = {
    type: 'milvus',
    connection,
    database,
    partition,
    collection: sink.target,
    fields: sink.mapping.map(({ field }) => field.name),
    via: 'query',
  };
  const source = openSource(spec, context);
  const first = await source.describe();
  const { least, most } = STORED_CHUNK_ROWS;
  const chunkRows = job.chunkRows ?? Math.min(most, Math.max(least, Math.ceil(first.rows / STORED_CHUNKS)));
  const folder = PATHS.storedScratch(scratch);
  const { chunks, description = first } = await source.split(first, chunkRows, context.staging.folder(folder));
  await saveChunks(context, folder, chunks);
  const { sample: _sample, ...described } = description;
  return { spec, description: described, scratch: folder, chunks: chunks.length };
}
