// The log gives keys, and the table gives rows. So the order of changes does not matter, and a replay is harmless.

import { JobError } from '../../job/errors';
import { milliseconds } from '../../job/values';
import { stillLoading } from '../../milvus/status';
import { openCollection } from '../../sinks';
import type { ChangeLog } from '../../sources/change-log';
import type { Draft } from '../plan/build';
import { fanOutOf, type Plan, stepToLearn } from '../plan/plan';
import { ledgerKeyOf, notReady } from './method';
import { type FollowRecord, logStateOf, saveFollow } from './record';
import type { Next, Slice } from './slice';

/** A batch is held in memory. One that embeds is small, so that a backlog is worked off in steps that last. */
const BATCH = { rows: 100_000, embedded: 2000, bytes: 32 * 2 ** 20 };
/** Taken for the rows of a table that is still empty. */
const UNSEEN_ROW_BYTES = 4096;
/** For what no log shows, such as MySQL's cascades. */
const FULL_EVERY = '1d';
const SAVE_MS = 10_000;
const CHECK_TARGET_MS = 3000;

export async function followByLog(slice: Slice, draft: Draft, log: ChangeLog, given: FollowRecord): Promise<Next> {
  const { context, control, request } = slice;
  let record = given;
  const save = (changes: Partial<FollowRecord>) => {
    record = { ...record, ...changes };
    return saveFollow(context, control.workflowId, record);
  };
  slice.report({ by: 'log' });

  if (record.position === undefined) {
    const missing = await log.missing();
    if (missing.length > 0) throw notReady(missing);
    await save({ target: undefined, awaited: undefined });
    await save({ position: await log.start() });
  }
  const target = `${draft.sink.id} ${draft.sync!.fingerprint}`;
  const { token, collection } = request.synced ?? {};
  const isSynced = token !== undefined && token === record.awaited && collection === draft.sink.target;
  if (isSynced && isReady(draft)) await save({ target, gap: undefined, awaited: undefined });
  const sync = syncThatIsDue(draft, record, target, isSynced);
  if (sync) {
    await save({ target: undefined, gap: sync.readsAll ? sync.why : undefined, awaited: context.stamp });
    return { sync: { ...sync, token: context.stamp } };
  }

  const batches = new Batches(slice, draft);
  // Bad rows, and whatever a crash left doubtful, are tried again once in each slice.
  if (draft.lastSync!.doubts > 0 || slice.progress.badRows > 0) await batches.write([], true);
  let [position, savedAt, checkedAt] = [record.position, 0, Date.now()];
  async function savePosition() {
    if (position !== record.position) await save({ position });
    savedAt = Date.now();
    slice.report({ ...(await logStateOf(context, record)) });
  }

  for await (const changes of log.read(position, batches.maxKeys)) {
    if (changes.gap) {
      await save({ position: undefined, target: undefined, gap: changes.gap });
      return {};
    }
    if (changes.keys.length > 0) await batches.write(changes.keys);
    ({ position } = changes);
    slice.report({ asOfMs: changes.asOfMs });
    await log.acknowledge(position);
    if (Date.now() - savedAt >= SAVE_MS) await savePosition();
    // Within a large transaction, stopping would throw away the work on it.
    if (changes.isPartial ? await control.mustStop() : await control.isOver()) break;
    if (Date.now() - checkedAt < CHECK_TARGET_MS) continue;
    if ((await openCollection(draft.job.sink, context).history())?.id !== draft.sink.id) break;
    checkedAt = Date.now();
  }
  await savePosition();
  return {};
}

/** Whether the ordinary sync has left all that a batch needs. */
function isReady(draft: Draft): boolean {
  const { lastSync, sink, job } = draft;
  const hasRun = lastSync?.isSameJob && !lastSync.isVersion1 && !sink.isHidden && stepToLearn(draft) === undefined;
  if (hasRun && sink.isLoading) throw stillLoading(sink.target);
  if (hasRun && sink.liveRows === undefined && job.sink.type === 'milvus' && job.sink.index === 'none')
    throw new JobError(
      'BadInput',
      `"${sink.target}" is not loaded, so a follow cannot verify what it writes. Index and load it.`,
    );
  return Boolean(hasRun) && sink.liveRows !== undefined;
}

function syncThatIsDue(draft: Draft, record: FollowRecord, target: string, justSynced: boolean): Next['sync'] {
  const every = draft.job.sync!.fullEvery ?? FULL_EVERY;
  const isDue = Date.now() - (draft.lastSync?.fullAtMs ?? 0) >= milliseconds(every);
  if (record.gap) return { why: record.gap, readsAll: true };
  if (record.target === undefined) return { why: 'the follow is starting', readsAll: isDue };
  // The log has been applied to another collection, and has shown changes that a watermark may not.
  if (record.target !== target) return { why: 'the collection or its job has changed', readsAll: true };
  if (!isReady(draft)) return { why: 'the collection must be loaded or written again', readsAll: isDue };
  // Only after a slice by the log, or a `fullEvery` that is shorter than a sync would leave no time for one.
  return isDue && !justSynced ? { why: `every row is compared once in ${every}`, readsAll: true } : undefined;
}

class Batches {
  readonly maxKeys: number;
  private readonly keyOf: (values: string[]) => string;

  constructor(
    private readonly slice: Slice,
    private readonly draft: Draft,
  ) {
    const embeds = draft.steps.some(({ spec }) => spec.type === 'embed');
    const rowBytes = draft.source.sample.numRows > 0 ? draft.rowBytes : UNSEEN_ROW_BYTES;
    const rows = Math.min(embeds ? BATCH.embedded : BATCH.rows, BATCH.bytes / rowBytes);
    this.maxKeys = draft.job.chunkRows ?? Math.ceil(rows / fanOutOf(draft.steps));
    this.keyOf = ledgerKeyOf(draft);
  }

  /** Many changes to one row cost one write. */
  async write(values: string[][], retries = false): Promise<void> {
    const { slice, draft } = this;
    const sync = draft.sync!;
    const plan: Plan = {
      ...draft,
      sink: { ...draft.sink, via: 'upsert' },
      sync: { ...sync, scope: 'changes', ledger: { ...sync.ledger!, unitRows: this.maxKeys, batch: { retries } } },
      scratch: '',
      chunks: 1,
      buckets: 1,
    };
    await slice.reconcile(slice.nextRun(), plan, [...new Set(values.map(this.keyOf))]);
    // Some may have been fixed since, so only looking at them all can stop the follow.
    if (!retries && slice.hasTooManyBadRows(plan)) await this.write([], true);
  }
}
