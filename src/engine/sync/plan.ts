import type { RecordBatch } from 'apache-arrow';
import { whyNotCastable } from '../../data/cast';
import { type Column, type Shape, typeName } from '../../data/columns';
import { JobError } from '../../job/errors';
import type { JobSpec } from '../../job/job';
import type { Description, SyncRequest } from '../../sources/source';
import { digest } from '../../util/digest';
import type { JobContext } from '../context';
import type { SyncPlan } from '../plan/plan';
import { keyColumnAt, type Plan, type Step } from '../plan/plan';
import { readState, type SyncState } from './state';

export interface LastSync extends SyncState {
  isSameJob: boolean;
  sample?: RecordBatch;
}

export function fingerprintOf({ source, transforms, sink, sync }: JobSpec): string {
  return digest([source, transforms, sink, sync?.watermark, sync?.deletes]);
}

export async function readLastSync(
  context: JobContext,
  job: JobSpec,
  collectionId: string,
): Promise<LastSync | undefined> {
  const last = job.sync && (await readState(context, job, collectionId));
  return last && { ...last.state, sample: last.sample, isSameJob: last.state.fingerprint === fingerprintOf(job) };
}

export function syncRequest(job: JobSpec, last?: LastSync): SyncRequest {
  // The source cannot tell when a join's other side changed, nor which key a custom transform gives a row that left.
  const needsAll = job.transforms.some(({ type }) => type === 'join' || (type === 'custom' && job.sync!.deletes));
  const lastMark = last?.isSameJob ? last.mark : undefined;
  return { ...job.sync!, lastMark, since: needsAll || last?.mustReadAll ? undefined : lastMark };
}

/** A sync keeps to the columns of its first run, since its collection does. */
export function keepKnownColumns({ source }: JobSpec, now: Shape, { columns }: LastSync, description: Description) {
  const find = (name: string) => now.columns.find((column) => column.name === name);
  // Files state no common schema: theirs is inferred from whichever are new.
  const isInferred = source.type === 'files' || (source.type as string) === 'custom';
  const isIdle = description.sync?.scope === 'changes' && description.rows === 0;
  for (const known of isIdle && isInferred ? [] : columns) {
    const column = find(known.name);
    const isFine = column
      ? typeName(column) === typeName(known) || (isInferred && !whyNotCastable(column, known))
      : isInferred && known.nullable && description.sync?.scope === 'changes';
    if (isFine) continue;
    const change = column ? `has changed from ${typeName(known)} to ${typeName(column)}` : 'is gone';
    throw new JobError(
      'BadData',
      `The source's column "${known.name}" ${change} since the last sync. Restore it; or name the columns that you ` +
        'want in the job, with `mode: replace` if the collection must change too.',
    );
  }
  const added = now.columns.filter(({ name }) => !columns.some((known) => known.name === name));
  return {
    input: { ...now, columns: columns.map((known) => ({ ...known, encoder: find(known.name)?.encoder })) },
    warnings: added.map(({ name }) => `The source has a new column, "${name}", which this sync leaves out.`),
  };
}

/** Whether the job was edited, or the collection that it copies was rebuilt with another model. */
export function isReshaped({ isSameJob, columns }: LastSync, input: Shape): boolean {
  const encodersOf = (some: Column[]) => JSON.stringify(some.map(({ encoder }) => encoder));
  return !isSameJob || encodersOf(columns) !== encodersOf(input.columns);
}

export function planSync(
  job: JobSpec,
  source: Description,
  plan: Pick<Plan, 'input' | 'steps' | 'sink'>,
  last?: LastSync,
): SyncPlan {
  const { steps } = plan;
  const costly = steps.findIndex(({ spec }) => spec.type === 'embed' || spec.type === 'pca');
  const scanAt = costly < 0 ? steps.length : costly;
  if (!keyColumnAt(plan, scanAt)) {
    throw new JobError(
      'BadInput',
      `A sync must know each row's "${plan.sink.key?.name}" before its ${steps[scanAt]?.spec.type} step. Move the step that makes it.`,
    );
  }

  const later = steps.slice(scanAt);
  const embeds = later.some(({ spec }) => spec.type === 'embed');
  // A vector in the dynamic field cannot be read back as a column.
  const hasLooseVector = plan.sink.mapping.some(({ extras }) => extras?.some(({ encoder }) => encoder));
  const keepsVectors = embeds && canKeepVectors(later) && !hasLooseVector;
  const warnings = [];
  if (embeds && hasLooseVector)
    warnings.push('A row is embedded again whenever it changes. Give each vector a field, or drop it with `select`.');
  else if (embeds && !keepsVectors)
    warnings.push('A row is embedded again whenever it changes. Put `custom` and `join` steps before `embed`.');
  if (later.some(({ spec }) => spec.type === 'join'))
    warnings.push('Every run writes every row. Put `join` before `embed` and `pca`.');

  const { mark, scope = 'all' } = source.sync ?? {};
  const { run, ledger, buckets, rows } = last ?? {};
  return {
    fingerprint: fingerprintOf(job),
    scanAt,
    scope,
    mark,
    last: last && ({ run, ledger, buckets, rows } as SyncPlan['last']),
    keepsVectors,
    warnings,
  };
}

/** Only if the texts are known where rows are compared, and no user's function may look at the vectors. */
function canKeepVectors(steps: Step[]): boolean {
  const lastEmbed = steps.findLastIndex(({ spec }) => spec.type === 'embed');
  const reshapes = ({ spec }: Step) => spec.type === 'select' || spec.type === 'join';
  return steps.every(({ reads }) => reads !== undefined) && !steps.slice(0, lastEmbed).some(reshapes);
}
