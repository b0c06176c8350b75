import type { RecordBatch } from 'apache-arrow';
import type { Column, Shape } from '../../data/columns';
import type { PlanSummary } from '../../job/run';
import type { ResolvedJob } from '../../job/shorthands';
import type { SourceSpec } from '../../job/sources';
import type { TransformSpec } from '../../job/transforms';
import type { SinkPlan } from '../../sinks/sink';
import type { Description, SyncScope } from '../../sources/source';
import type { Snapshot } from '../../state/ledger';
import type { Planned } from '../../transforms/transform';
import type { Embedded } from '../sync/checkpoint';

/** With `keep`, a job never replaces its collection. */
export type Purpose = 'write' | 'keep';

/** The job that runs for a request. */
export interface ChosenJob {
  job: ResolvedJob;
  purpose: Purpose;
  /** Whether it is a collection's recorded job, and not the one that was asked for. */
  isRecorded?: boolean;
  /** The collection behind the sink's name when the job was chosen, if the choice depends on it. */
  liveId?: string;
  /** In place of what has changed since the last run: every row, or none but those that are asked for by key. */
  reads?: 'all' | 'keys';
  warnings: string[];
}

/** Everything that was decided about a job. A plan never changes: a revision is a new file. */
export interface Plan {
  job: ResolvedJob;
  source: Description;
  /** The source's columns as the job takes them, with what was inferred about them. */
  input: Shape;
  /** The first rows, with those columns. */
  sample: RecordBatch;
  steps: Step[];
  sink: SinkPlan;
  sync?: SyncPlan;
  audit?: AuditPlan;
  /** Of a rebuild: the vectors that other collections already hold. */
  vectorSources?: VectorSource[];
  /** The folder in which planning left the list of chunks, and what the source and the transforms staged. */
  scratch: string;
  chunks: number;
  buckets: number;
  /** Chunks are read from staged copies of their rows as they are before this step, and not from the source. */
  copiedAt?: number;
  /** A step before this one that learns has the source read a second time, which costs less than staging its rows. */
  readsTwiceBefore?: number;
  warnings: string[];
}

/** What rows go through, which is all that a batch needs of a plan. */
export type Route = Pick<Plan, 'input' | 'steps' | 'sink'>;

export interface Step extends Omit<Planned<unknown>, 'sample'> {
  spec: TransformSpec;
  input: Shape;
  /** Of a step that learns: what its model is for, and where it is once learned. */
  learns?: { purpose: string; model?: string; canMerge?: boolean };
}

export interface SyncPlan {
  fingerprint: string;
  /** Rows are compared as they are before this step, the first that is costly. */
  scanAt: number;
  scope: SyncScope;
  mark?: unknown;
  /** Of a run that the first release began, which has no `ledger`. */
  last?: { run: string; ledger: string; buckets: number; rows: number };
  /** Whether a row whose text is unchanged can keep the vectors that the collection has for it. */
  keepsVectors: boolean;
  warnings: string[];
  ledger?: LedgerPlan;
}

export interface LedgerPlan {
  /** The ledger's latest epoch, the collection that the sink named, and the last run of version 1, as planning found them. */
  basis?: string;
  liveId?: string;
  version1Run?: string;
  plannedAtMs: number;
  /** The first step that embeds or reduces. */
  embedAt: number;
  /** Whether the source's columns show the key, and the column if one alone does. */
  keyIsTraced: boolean;
  sourceKey?: Column;
  /** The source's columns that are joined into the key. */
  joinedKey?: Column[];
  readsByKey: boolean;
  /** The most changed rows that one activity writes. */
  unitRows: number;
  /** Whether the whole run is one activity. */
  isSmall?: boolean;
  /** Whether a failed run has left rows that cannot be read back before the collection is indexed. */
  mustLoad?: boolean;
  /** Whether only doubtful keys are looked at. */
  isRepair?: boolean;
  /** Of a follow's batch. It leaves the checkpoint as it is, and unless it `retries`, the doubtful keys too. */
  batch?: { retries: boolean };
  /** The rows that a follow has deleted in the last 24 hours, which count towards `maxDeleteShare`. */
  deletedBefore?: number;
  /** Whether the ledger is in staging, for the repair of a job that has no `sync`. */
  isTemporary?: boolean;
  opened?: { epoch: string; snapshot: Snapshot };
  changedChunks?: ChangedChunk[];
}

export interface AuditPlan {
  /** The collection, read as a source. Its chunks are listed in the folder `scratch`. */
  stored: { spec: SourceSpec<'milvus'>; description: Omit<Description, 'sample'>; scratch: string; chunks: number };
  /** Absent where the job has no sync that has run. */
  snapshot?: Snapshot;
  /** With `split`, a ledger is keyed by the passages' rows, so it is first sorted by passage in this many parts. */
  ledgerBuckets: number;
}

/** A field of another collection that holds what the steps from `first` to `last` make of a text. */
export interface VectorSource {
  first: number;
  last: number;
  collection: { name: string; id: string };
  key: Column;
  field: Column;
  /** What shows that a row's text is unchanged: the ledger of a sync, or else the stored text itself. */
  proof: { sync: string; embedded: Embedded } | { template: string; columns: [column: string, field: Column][] };
}

export interface ChangedChunk {
  chunk: number;
  firstUnit: number;
  units: number;
}

export function unitsOf({ sync }: Plan): number {
  const last = sync!.ledger!.changedChunks?.at(-1);
  return last ? last.firstUnit + last.units : 0;
}

export function planSummaryOf(plan: Plan, key: string): PlanSummary {
  const { job, sink, sync, chunks, buckets } = plan;
  const toLearn = stepToLearn(plan);
  return {
    plan: key,
    chunks,
    rows: plan.source.rows,
    buckets,
    concurrency: Math.min(job.concurrency, sink.maxConcurrency ?? job.concurrency),
    toLearn,
    ...(toLearn !== undefined && plan.steps[toLearn]!.learns!.canMerge && { canMerge: true }),
    sync: sync !== undefined,
    ledger: sync?.ledger && {
      isSmall: sync.ledger.isSmall === true,
      mustLoad: sync.ledger.mustLoad === true,
      changedChunks: sync.ledger.changedChunks?.length ?? 0,
      units: unitsOf(plan),
    },
    audit: plan.audit && { storedChunks: plan.audit.stored.chunks, ledgerBuckets: plan.audit.ledgerBuckets },
    imports: sink.via === 'import',
    keysMayRepeat: mayHaveDuplicateKeys(plan),
    isHidden: sink.isHidden || job.candidateOf !== undefined,
    ...(sink.mode === 'append' && { appends: true }),
    ...(sink.via === 'files' && { writesFiles: true }),
    maxConcurrency: sink.maxConcurrency,
    rereadsSource: plan.copiedAt === undefined && !plan.readsTwiceBefore && plan.source.isLive === true,
  };
}

export function stepToLearn({ steps }: Pick<Plan, 'steps'>): number | undefined {
  const index = steps.findIndex(({ learns }) => learns && !learns.model);
  return index < 0 ? undefined : index;
}

/** The columns before step `position`, or after the last step. */
export function shapeAt({ input, steps }: Pick<Plan, 'input' | 'steps'>, position = steps.length): Shape {
  return steps[position - 1]?.output ?? input;
}

/** The column before step `position` that becomes the sink's key, where it can be traced. */
export function keyColumnAt(plan: Route, position: number): Column | undefined {
  const last = plan.sink.mapping.find(({ field }) => field.name === plan.sink.key?.name)?.from;
  const { columns } = shapeAt(plan, position);
  if (!last) return undefined;
  return (
    columns.find(({ origin }) => origin && origin === last.origin) ?? columns.find(({ name }) => name === last.name)
  );
}

/** About how many rows these steps make of one. */
export function fanOutOf(steps: Step[]): number {
  return steps.reduce((product, { fanOut = 1 }) => product * Math.max(1, fanOut), 1);
}

/** The field by which the job's rows can be written again and read back. We never see the keys of ready files. */
export function knownKey({ job, sink }: Pick<Plan, 'job' | 'sink'>): Column | undefined {
  return job.readyFiles ? undefined : sink.key;
}

function mayHaveDuplicateKeys(plan: Plan): boolean {
  // A sync drops duplicates before it writes.
  if (!knownKey(plan) || plan.sync) return false;
  const { key, keyIsUnique } = shapeAt(plan);
  const column = keyColumnAt(plan, plan.steps.length)!;
  // As numbers, the texts "1" and "01" are one key.
  const staysDistinct = column.type === plan.sink.key!.type || column.type.includes('Int');
  return !(keyIsUnique && key.length === 1 && key[0] === column.name && staysDistinct);
}
