import type { RecordBatch } from 'apache-arrow';
import { sum } from '../../data/numbers';
import { JobError } from '../../job/errors';
import type { JobSpec } from '../../job/job';
import { milliseconds } from '../../job/values';
import { openSource } from '../../sources';
import type { Chunk, SyncRequest } from '../../sources/source';
import { PASSAGE_ID } from '../../transforms/split';
import type { JobContext } from '../context';
import { fanOutOf, keyColumnAt, type Plan, type Route, type Step, type SyncPlan, stepToLearn } from '../plan/plan';
import { fingerprintOf, type LastSync, type SyncHistory } from './checkpoint';
import { joinedColumns, keepsKeys, keyColumnsAt, rowsByKey } from './keys';
import { stateWarnings } from './warnings';

/** A scan of fewer chunks would leave workers idle. With many more, every bucket would open too many files. */
const SCAN_CHUNKS = 8;
/** A chunk's keys are held in memory, though its rows are not. */
const MAX_SCAN = { rows: 1_000_000, bytes: 2 ** 30 };
/** A run within all of these is one activity. */
export const SMALL = { rows: 5000, bytes: 32 * 2 ** 20, keys: 100_000 };

export function syncRequest(job: JobSpec, last?: LastSync, readsAll = false): SyncRequest {
  const lastMark = last?.isSameJob ? last.mark : undefined;
  return { ...job.sync!, lastMark, since: readsAll || (last && mustReadAll(job, last)) ? undefined : lastMark };
}

function mustReadAll({ transforms, sync }: JobSpec, last: LastSync): boolean {
  const { deletes, fullEvery } = sync!;
  // The source cannot tell when a join's other side changed, nor which key a step would give a row that has left.
  const isBlind = transforms.some(({ type }) => type === 'join' || (type === 'custom' && deletes));
  const isDue = fullEvery !== undefined && Date.now() - (last.fullAtMs ?? 0) >= milliseconds(fullEvery);
  const cannotRetry = last.mustReadAll || (last.doubts > 0 && !last.readsByKey);
  return isBlind || (deletes && last.hasSourceKey === false) || isDue || cannotRetry;
}

/** `live` is of the collection that the sink names now, and `target` of the one that the run will write. */
export async function planSync(
  context: JobContext,
  draft: Route & Pick<Plan, 'job' | 'source'> & { samples: RecordBatch[] },
  { live, target }: { live?: SyncHistory; target?: SyncHistory },
  unitRows: number,
): Promise<SyncPlan> {
  const { job, source, steps, sink, samples } = draft;
  const firstOf = (...types: string[]) =>
    [...steps, undefined].findIndex((step) => !step || types.includes(step.spec.type));
  const [scanAt, embedAt] = [firstOf('embed', 'pca', 'split'), firstOf('embed', 'pca')];
  checkKey(draft, scanAt);

  const route = { ...draft, sync: { scanAt } };
  const keyIsTraced = keepsKeys(route, samples[0]!, samples[scanAt]!);
  const [column, ...others] = (keyIsTraced && keyColumnsAt(route, 0)) || [];
  const sourceKey = others.length === 0 ? column : undefined;
  // A null in a joined key has no literal.
  const joinedKey = joinedColumns(route)?.every(({ nullable }) => !nullable) ? joinedColumns(route) : undefined;
  const lookup = { source: openSource(job.source, context), description: source, sourceKey, joinedKey };

  const { mark, scope = 'all' } = source.sync ?? {};
  const { keepsVectors, warnings } = planReuse(draft, scanAt, embedAt);
  if (job.sync!.deletes && job.sync!.watermark && !sourceKey) {
    warnings.push(
      'Every run reads every row, because `deletes` can list keys only where one column of the source is the key.',
    );
  }
  return {
    fingerprint: fingerprintOf(job),
    scanAt,
    scope,
    mark,
    keepsVectors,
    warnings: [...warnings, ...(await stateWarnings(context, job, sink, target))],
    ledger: {
      basis: target?.epoch,
      liveId: live?.collectionId,
      version1Run: target?.last?.isVersion1 ? target.last.run : undefined,
      plannedAtMs: Date.now(),
      embedAt,
      keyIsTraced,
      sourceKey,
      joinedKey,
      readsByKey: rowsByKey(route, lookup, []) !== undefined,
      unitRows,
      mustLoad: Boolean(target?.last?.doubts) && sink.liveRows === undefined,
    },
  };
}

function checkKey(route: Route, scanAt: number): void {
  const { steps, sink } = route;
  const refuse = (message: string) => {
    throw new JobError('BadInput', message);
  };
  if (steps.slice(scanAt + 1).some(({ spec }) => spec.type === 'split'))
    refuse('A sync can have one `split`, before any `embed` or `pca`. Move it there.');
  if (steps[scanAt]?.spec.type !== 'split') {
    if (keyColumnAt(route, scanAt)) return;
    refuse(
      `A sync must know each row's "${sink.key?.name}" before its ${steps[scanAt]?.spec.type} step. Move the step that makes it.`,
    );
  }
  if (keyColumnAt(route, scanAt + 1)?.name !== PASSAGE_ID) {
    refuse(
      `A sync keeps track of passages by "${PASSAGE_ID}", and the collection's key "${sink.key?.name}" is not made of it. ` +
        `Leave \`primaryKey\` out, or give "${PASSAGE_ID}" that name with a \`select\` step.`,
    );
  }
}

function planReuse({ steps, sink }: Route, scanAt: number, embedAt: number) {
  const embeds = steps.some(({ spec }) => spec.type === 'embed');
  // A vector in the dynamic field cannot be read back as a column.
  const hasLooseVector = sink.mapping.some(({ extras }) => extras?.some(({ encoder }) => encoder));
  const keepsVectors = embeds && canKeepVectors(steps.slice(embedAt)) && !hasLooseVector;
  const warnings = [];
  if (embeds && hasLooseVector)
    warnings.push('A row is embedded again whenever it changes. Give each vector a field, or drop it with `select`.');
  else if (embeds && !keepsVectors)
    warnings.push('A row is embedded again whenever it changes. Put `custom` and `join` steps before `embed`.');
  if (steps.slice(scanAt).some(({ spec }) => spec.type === 'join'))
    warnings.push('Every run writes every row. Put `join` before `split`, `embed` and `pca`.');
  return { keepsVectors, warnings };
}

/** Only if the texts are known before the first of these steps, and no user's function may look at the vectors. */
function canKeepVectors(steps: Step[]): boolean {
  const lastEmbed = steps.findLastIndex(({ spec }) => spec.type === 'embed');
  const reshapes = ({ spec }: Step) => spec.type === 'select' || spec.type === 'join';
  return steps.every(({ reads }) => reads !== undefined) && !steps.slice(0, lastEmbed).some(reshapes);
}

/** The rows of a chunk of the scan. `unitRows` is what a chunk would have without a sync. */
export function scanRows(draft: Pick<Plan, 'job' | 'source' | 'steps'>, unitRows: number, rowBytes: number): number {
  const { job, source, steps } = draft;
  // A step that learns from vectors embeds chunk by chunk, and each unit must find those vectors again.
  const learnsFromVectors = steps.slice(0, stepToLearn(draft) ?? 0).some(({ spec }) => spec.type === 'embed');
  if (job.chunkRows || learnsFromVectors) return unitRows;
  const most = Math.min(MAX_SCAN.rows / fanOutOf(steps), MAX_SCAN.bytes / rowBytes);
  return Math.max(unitRows, Math.ceil(Math.min(source.rows / SCAN_CHUNKS, most)));
}

/** How many buckets the comparison needs, and whether the whole run fits in one activity. */
export function sizeSync(
  draft: Pick<Plan, 'steps' | 'sink' | 'sync'> & { rowBytes: number },
  chunks: Chunk[],
  last: LastSync | undefined,
  keysPerBucket: number,
): { buckets: number; isSmall: boolean } {
  const { steps, sink, sync, rowBytes } = draft;
  const read = chunks.filter(({ keysOnly }) => !keysOnly);
  const rows = sum(read.map((chunk) => chunk.rows)) * fanOutOf(steps) + (last?.doubts ?? 0);
  const listed = sum(chunks.map((chunk) => (chunk.keysOnly ? chunk.rows : 0)));
  const lines = Math.max(rows, listed, sync!.scope === 'changes' ? 0 : (last?.totals.lines ?? 0));
  const fits = read.length <= 1 && rows <= SMALL.rows && rows * rowBytes <= SMALL.bytes && lines <= SMALL.keys;
  const isRoutine = last?.isSameJob && !last.isVersion1 && !last.needsCompaction && stepToLearn(draft) === undefined;
  const isReady = sink.liveRows !== undefined && sink.via === 'upsert';
  const buckets = bucketsFor(lines, keysPerBucket);
  return { buckets, isSmall: Boolean(fits && isRoutine && isReady && buckets === 1) };
}

/** A power of two, so that the borders of buckets are borders of blocks. */
export function bucketsFor(lines: number, keysPerBucket: number): number {
  return 2 ** Math.ceil(Math.log2(Math.max(1, lines / keysPerBucket)));
}
