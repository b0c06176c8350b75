import type { RecordBatch } from 'apache-arrow';
import { batchBytes, emptyBatch } from '../../data/batches';
import type { Column, Shape } from '../../data/columns';
import { withVectorHints } from '../../data/infer';
import { sum } from '../../data/numbers';
import { JobError, TransientError } from '../../job/errors';
import { limitsOf } from '../../job/job';
import type { PlanSummary } from '../../job/run';
import type { ResolvedJob } from '../../job/shorthands';
import type { TransformSpec } from '../../job/transforms';
import { openCollection } from '../../sinks';
import { openSink } from '../../sinks/index';
import type { SinkPlan, TargetHistory } from '../../sinks/sink';
import { openSource } from '../../sources';
import type { Description, Source } from '../../sources/source';
import { readRecord } from '../../state/collection';
import { asColumns } from '../chunk/columns';
import { RejectLog } from '../chunk/rejects';
import type { JobContext } from '../context';
import { findVectorSources, modelsToKeep, relatedCollections } from '../rebuild/vector-sources';
import { PATHS } from '../staging/layout';
import { reportingWrites } from '../staging/reporting-writes';
import { type LastSync, readHistory, type SyncHistory } from '../sync/checkpoint';
import { isReshaped, keepKnownColumns } from '../sync/columns';
import { bucketsFor, planSync, scanRows, sizeSync, syncRequest } from '../sync/plan';
import { adoptCollection, takeOver } from '../sync/unfinished';
import { checkReadyFiles, readyFilesSource } from '../write/import/ready-files';
import { draftAsWritten } from './as-written';
import { defaultChunkRows } from './chunk-size';
import { withDynamicKeys } from './dynamic-keys';
import { withJoinedKey } from './joined-key';
import { withoutSpentPackings, withPackings } from './packings';
import type { ChosenJob, Purpose } from './plan';
import { fanOutOf, type Plan, type Step, shapeAt } from './plan';
import { saveChunks, savePlan } from './store';
import { modelsOf, planSteps, transformOf } from './transforms';

/** A plan whose source has not been cut into chunks yet. */
export type Draft = Omit<Plan, 'scratch' | 'chunks' | 'buckets'> & {
  chunkRows: number;
  rowBytes: number;
  samples: RecordBatch[];
  /** The state of the sync in the collection that the job will write. */
  lastSync?: LastSync;
};

function sourceOf(context: JobContext, job: ResolvedJob): Pick<Source, 'describe' | 'split'> {
  return job.readyFiles ? readyFilesSource(context, job) : openSource(job.source, context);
}

export interface Survey {
  /** It may be given a better description of the source than the survey's own. */
  draft(description?: Description): Promise<Draft>;
}

/** Looks at the source and the target, and writes nothing. */
export async function survey(context: JobContext, chosen: Omit<ChosenJob, 'warnings'>): Promise<Survey> {
  const { job, purpose, reads } = chosen;
  const history = job.sink.type === 'milvus' ? await openCollection(job.sink, context).history() : undefined;
  const live = history && job.sync && (await readHistory(context.state, job, history.id));
  const lastSync = live?.last;
  const readsAll = reads === 'all' || (job.candidateOf !== undefined && history?.copiesValues);
  const request = job.sync && reads !== 'keys' ? syncRequest(job, lastSync, readsAll) : undefined;
  const description = await sourceOf(context, job).describe(request);
  return {
    draft: (described = description) =>
      draftAsWritten(sourceOf(context, job), described, (source, retype) =>
        draft(
          context,
          job,
          source,
          history,
          live && { ...live, last: lastSync && { ...lastSync, columns: retype(lastSync.columns) } },
          purpose,
        ),
      ).finally(() => checkSameCollection(context, job, chosen.liveId ?? history?.id)),
  };
}

/** A rollback takes no lock. One during planning would pair a job or a sync state with the wrong collection. */
async function checkSameCollection(context: JobContext, { sink }: ResolvedJob, id: string | undefined): Promise<void> {
  // A preview harms nothing, and on Milvus Lite it may have no lasting id to compare.
  if (context.isPreview || sink.type !== 'milvus' || id === undefined) return;
  if ((await openCollection(sink, context).history())?.id === id) return;
  throw new TransientError(`"${sink.collection}" became another collection while the job was being planned.`);
}

export async function planJob(context: JobContext, chosen: ChosenJob): Promise<PlanSummary> {
  const { job, warnings } = chosen;
  const plan = await makePlan(context, job, await survey(context, chosen));
  if (plan.sync) await takeOver(context, job, !plan.sync.ledger!.isSmall);
  const summary = await savePlan(context, { ...plan, warnings: [...warnings, ...plan.warnings] });
  return chosen.isRecorded ? { ...summary, limits: limitsOf(job) } : summary;
}

/** Cuts the source into chunks, and stages what they need. */
export async function makePlan(context: JobContext, job: ResolvedJob, surveyed: Survey): Promise<Plan> {
  let drafted = await surveyed.draft();
  if (drafted.sink.via === 'import') {
    await openCollection(job.sink, context).checkWriteMethod(drafted.sink, context.staging.folder(PATHS.probes));
  }

  const scratch = PATHS.scratch(context.stamp);
  const copies = reportingWrites(context.staging.folder(PATHS.sourceScratch(scratch)), context.progress);
  // Too many rows that cannot be parsed stop the job before it writes. Fewer are recorded by their chunks.
  const unparsed = new RejectLog(context, job, 'plan', 0);
  const source = { ...drafted.source, floatVectors: floatVectorsOf(drafted) };
  const { chunks, description } = await sourceOf(context, job).split(source, drafted.chunkRows, copies, (row) =>
    unparsed.add([row]),
  );
  unparsed.rows.length = 0;
  await unparsed.save();
  if (description) drafted = await surveyed.draft(description);
  await saveChunks(context, scratch, chunks);
  await prepareSteps(context, scratch, drafted.steps);

  const { chunkRows: _rows, rowBytes: _bytes, samples: _samples, lastSync, ...rest } = drafted;
  const { keysPerBucket } = context.environment;
  const buckets = bucketsFor(sum(chunks.map(({ rows }) => rows)) * fanOutOf(rest.steps), keysPerBucket);
  const plan = { ...rest, scratch, chunks: chunks.length, buckets };
  if (!plan.sync) return plan;
  const size = sizeSync(drafted, chunks, lastSync, keysPerBucket);
  const ledger = { ...plan.sync.ledger!, isSmall: size.isSmall };
  return { ...plan, buckets: size.buckets, sync: { ...plan.sync, ledger } };
}

/** A sync hashes a row as the source gave it, and a step may read any column. */
function floatVectorsOf({ job, steps, sink }: Draft): string[] {
  if (job.sync || steps.length > 0 || job.sink.type !== 'milvus') return [];
  const namesWhere = (isVector: boolean) =>
    sink.mapping.flatMap(({ field, from }) => (from && isVector === (field.type === 'FloatVector') ? from.name : []));
  return namesWhere(true).filter((name) => !namesWhere(false).includes(name));
}

async function prepareSteps(context: JobContext, scratch: string, steps: Step[]): Promise<void> {
  for (const [index, { spec, settings }] of steps.entries()) {
    await transformOf(context, { spec }).prepare?.(settings, context.staging.folder(PATHS.stepScratch(scratch, index)));
  }
}

async function draft(
  context: JobContext,
  job: ResolvedJob,
  source: Description,
  history: TargetHistory | undefined,
  live: SyncHistory | undefined,
  purpose: Purpose,
): Promise<Draft> {
  const lastSync = live?.last;
  const described = await inputOf(context, job, source, lastSync?.isSameJob ? lastSync.columns : []);
  const { input, warnings } = lastSync?.isSameJob
    ? keepKnownColumns(job, described, lastSync, source)
    : { input: described, warnings: [] };
  const sample =
    source.sample.numRows > 0
      ? asColumns(source.sample, source.columns, input.columns).batch
      : (lastSync?.isSameJob && lastSync.sample) || emptyBatch(input.columns);

  if (input.columns.length === 0) {
    throw new JobError('BadData', 'The source has no rows, and so no columns. Run the job when it has some.');
  }

  const planWith = (models: Record<string, string>, replace: boolean) =>
    planRest(context, { job, source, input, sample }, models, replace);
  const related = await relatedCollections(context, job);
  const keeping = async () => ({
    ...(await planWith(history?.models ?? modelsToKeep(job, related), false)),
    target: live,
  });
  const replacing = async () =>
    (job.sync && (await adoptCollection(context, job, history?.id, (models) => planWith(models, true)))) ?? {
      ...(await planWith({}, true)),
      target: undefined,
    };
  // A sync replaces on its first run, and later only if it no longer fits its collection.
  const mayReplace = purpose === 'write' && job.sink.mode === 'replace' && (!lastSync || isReshaped(lastSync, input));
  const isMisfit = (error: unknown) => mayReplace && error instanceof JobError && error.kind === 'BadInput';
  const { steps, sink, samples, target } =
    mayReplace && !lastSync
      ? await replacing()
      : await keeping().catch((error) => (isMisfit(error) ? replacing() : Promise.reject(error)));
  if (job.readyFiles) checkReadyFiles(job, sink);

  const rowBytes = Math.max(bytesPerRow(source.sample), bytesPerRow(samples.at(-1)!), 1);
  const embeds = job.transforms.some((spec) => spec.type === 'embed' && spec.model.type !== 'word2vec');
  const unitRows =
    job.chunkRows ?? Math.ceil(defaultChunkRows(source.rows * fanOutOf(steps), rowBytes, embeds) / fanOutOf(steps));
  const planned = { job, source, input, sample, steps, sink, warnings, samples, rowBytes };
  if (!job.sync) return { ...planned, chunkRows: unitRows, readsTwiceBefore: readsTwiceBefore(job, steps) };
  const sync = await planSync(context, planned, { live, target }, unitRows);
  const chunkRows = scanRows(planned, unitRows, Math.max(bytesPerRow(source.sample), 1));
  const vectorSources = await findVectorSources(context, planned, related);
  return { ...planned, sync, vectorSources, copiedAt: sync.scanAt, lastSync: target?.last, chunkRows };
}

/** A database or a warehouse is spared a second reading, and a model or the user's function a second call. */
function readsTwiceBefore({ source }: ResolvedJob, steps: Step[]): number | undefined {
  if (source.type !== 'milvus' && source.type !== 'files') return undefined;
  const costly = steps.findIndex(({ spec }) => spec.type === 'embed' || spec.type === 'custom');
  const cheap = costly < 0 ? steps : steps.slice(0, costly);
  return cheap.some(({ learns }) => learns && !learns.model) ? cheap.length : undefined;
}

/** Plans the transforms and the sink, which is done again whenever a step has learned its model. */
export async function planRest(
  context: JobContext,
  plan: Pick<Plan, 'job' | 'source' | 'input' | 'sample'> & Partial<Pick<Plan, 'steps'>>,
  models: Record<string, string>,
  replace: boolean,
): Promise<{ steps: Step[]; sink: SinkPlan; samples: RecordBatch[] }> {
  const { job, source, input, sample } = plan;
  const planWith = (transforms: TransformSpec[]) => planSteps(context, { ...job, transforms }, input, sample, models);
  let { steps, samples } = await planWith(plan.steps?.map(({ spec }) => spec) ?? job.transforms);

  const canJoin = job.sink.type === 'milvus' && !job.readyFiles && !plan.steps;
  const joined = canJoin
    ? await openCollection(job.sink, context).joinedKeyName(shapeAt({ input, steps }), replace)
    : undefined;
  const keyColumns = shapeAt({ input, steps }).key;
  if (joined) ({ steps, samples } = await planWith(withJoinedKey({ input, steps }, joined)));

  const output = shapeAt({ input, steps });
  const sink = await openSink(withoutSpentPackings(job.sink, input, output), context).plan({
    ...output,
    sample: samples.at(-1)!,
    rows: source.rows * fanOutOf(steps),
    collection: source.collection,
    models: modelsOf(steps),
    replace,
    candidate: job.candidateOf ? { alias: job.candidateOf, isFresh: job.isFresh } : undefined,
    sync: job.sync !== undefined,
    deletes: Boolean(job.sync?.deletes),
  });
  if (joined)
    sink.guesses = [
      `"${joined}" is the key. It joins the source's key, ${keyColumns.join(', ')}.`,
      ...(sink.guesses ?? []),
    ];
  return { steps, sink, samples };
}

/** `known` are the columns of the last sync. */
async function inputOf({ state }: JobContext, job: ResolvedJob, source: Description, known: Column[]): Promise<Shape> {
  const { key, keyIsUnique, collection } = source;
  const { encoders } = collection ? await readRecord(state, collection.id) : { encoders: undefined };
  const traced = (column: Column) => ({ ...column, origin: column.name, encoder: encoders?.[column.name] });
  const columns = withDynamicKeys(job, source, known);
  const sample = columns === source.columns ? source.sample : asColumns(source.sample, source.columns, columns).batch;
  return { columns: withPackings(job.sink, withVectorHints(columns, sample), sample).map(traced), key, keyIsUnique };
}

function bytesPerRow(batch: RecordBatch): number {
  return batch.numRows > 0 ? batchBytes(batch) / batch.numRows : 0;
}
