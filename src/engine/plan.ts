import { randomUUID } from 'node:crypto';
import type { RecordBatch } from 'apache-arrow';
import { LRUCache } from 'lru-cache';
import { emptyBatch } from '../data/batches';
import type { Column, Shape } from '../data/columns';
import { openBundle, packBundle, readBundle } from '../formats/bundle';
import { fromIpc, toIpc } from '../formats/ipc';
import { JobError, START_AGAIN } from '../job/errors';
import type { Outline } from '../job/run';
import type { ResolvedJob } from '../job/shorthands';
import type { Tally } from '../job/tally';
import type { TransformSpec } from '../job/transforms';
import type { SinkPlan } from '../sinks/sink';
import type { Chunk, Description } from '../sources/source';
import { MissingFile } from '../storage/errors';
import type { Planned } from '../transforms/transform';
import type { JobContext } from './context';
import type { SyncPlan } from './sync/plan';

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
  /** The folder in which planning left the list of chunks, and what the source and the transforms staged. */
  scratch: string;
  chunks: number;
  buckets: number;
  /** Every chunk has a staged copy of its rows as they are before this step. */
  copiedAt?: number;
  /** What the passes that made those copies counted. */
  tally?: Tally;
  /** Whether the target has been made. */
  isPrepared?: boolean;
  /** In a resumed job, the chunks before this one may have been begun. */
  begunBefore?: number;
  warnings: string[];
}

export interface Step extends Omit<Planned<unknown>, 'sample'> {
  spec: TransformSpec;
  input: Shape;
  /** Of a step that learns: what its model is for, and where it is once learned. */
  learns?: { purpose: string; model?: string };
}

const PLAN = { kind: 'plan', version: 1 };
const CHUNKS = { kind: 'chunks', version: 1 };
const CHUNKS_A_PAGE = 200;

const plans = new LRUCache<string, Plan>({ max: 16 });

export async function savePlan({ staging }: JobContext, plan: Plan): Promise<Outline> {
  const key = `plans/${randomUUID()}`;
  const meta = { ...plan, sample: undefined, source: { ...plan.source, sample: undefined } };
  await staging.write(
    key,
    packBundle(PLAN, meta, plan.sample.numRows > 0 ? [toIpc(plan.sample.schema, [plan.sample])] : []),
  );
  return outlineOf(plan, key);
}

/** With `isFresh`, it is read even if this worker has it, which shows whether it is still there. */
export async function loadPlan({ staging }: JobContext, key: string, isFresh = false): Promise<Plan> {
  const known = !isFresh && plans.get(key);
  if (known) return known;
  const { meta, sections } = await readBundle<Plan>(PLAN, staging, key).catch((error) => {
    if (!(error instanceof MissingFile)) throw error;
    throw new JobError(
      'Refused',
      `The job's plan is not in ${staging.url()}. Either it was cleaned away, or the workers do not share one ` +
        `\`staging\`. ${START_AGAIN}`,
    );
  });
  const sample = sections[0] ? fromIpc(sections[0])[0]! : emptyBatch(meta.input.columns);
  const plan = { ...meta, sample, source: { ...meta.source, sample: emptyBatch(meta.source.columns) } };
  plans.set(key, plan);
  return plan;
}

export async function saveChunks({ staging }: JobContext, scratch: string, chunks: Chunk[]): Promise<void> {
  const pages = Array.from({ length: Math.ceil(chunks.length / CHUNKS_A_PAGE) }, (_, page) =>
    Buffer.from(JSON.stringify(chunks.slice(page * CHUNKS_A_PAGE, (page + 1) * CHUNKS_A_PAGE))),
  );
  await staging.write(`${scratch}/chunks`, packBundle(CHUNKS, null, pages));
}

export async function loadChunk({ staging }: JobContext, plan: Plan, index: number): Promise<Chunk> {
  const list = await openBundle(CHUNKS, staging, `${plan.scratch}/chunks`);
  const page = await list.section(Math.floor(index / CHUNKS_A_PAGE));
  return JSON.parse(Buffer.from(page).toString())[index % CHUNKS_A_PAGE];
}

export function outlineOf(plan: Plan, key: string): Outline {
  const { job, sink, sync, chunks, buckets } = plan;
  return {
    plan: key,
    chunks,
    rows: plan.source.rows,
    buckets,
    concurrency: Math.min(job.concurrency, sink.maxConcurrency ?? job.concurrency),
    toLearn: stepToLearn(plan),
    sync: sync !== undefined,
    imports: sink.via === 'import',
    keysMayRepeat: keysMayRepeat(plan),
    isHidden: sink.isHidden,
    tally: plan.tally,
  };
}

export function stepToLearn({ steps }: Plan): number | undefined {
  const index = steps.findIndex(({ learns }) => learns && !learns.model);
  return index < 0 ? undefined : index;
}

/** The columns before step `position`, or after the last step. */
export function shapeAt({ input, steps }: Pick<Plan, 'input' | 'steps'>, position = steps.length): Shape {
  return steps[position - 1]?.output ?? input;
}

/** The column before step `position` that becomes the sink's key, where it can be traced. */
export function keyColumnAt(plan: Pick<Plan, 'input' | 'steps' | 'sink'>, position: number): Column | undefined {
  const last = plan.sink.mapping.find(({ field }) => field.name === plan.sink.key?.name)?.from;
  const { columns } = shapeAt(plan, position);
  if (!last) return undefined;
  return (
    columns.find(({ origin }) => origin && origin === last.origin) ?? columns.find(({ name }) => name === last.name)
  );
}

function keysMayRepeat(plan: Plan): boolean {
  // A sync drops repeats before it writes, and ready files are never read.
  if (!plan.sink.key || plan.sync || plan.job.readyFiles) return false;
  const { key, keyIsUnique } = shapeAt(plan);
  const column = keyColumnAt(plan, plan.steps.length)!;
  // As numbers, the texts "1" and "01" are one key.
  const staysDistinct = column.type === plan.sink.key.type || column.type.includes('Int');
  return !(keyIsUnique && key.length === 1 && key[0] === column.name && staysDistinct);
}
