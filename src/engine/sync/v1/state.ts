// Frozen: the steps of this folder only finish runs that the first release began.

import type { RecordBatch } from 'apache-arrow';
import type { Column } from '../../../data/columns';
import { fromIpc, toIpc } from '../../../formats/ipc';
import { JobError } from '../../../job/errors';
import type { JobSpec } from '../../../job/job';
import type { Tally } from '../../../job/tally';
import { Superseded } from '../../../state/ledger/epochs';
import { readManifest } from '../../../state/ledger/manifest';
import { digest } from '../../../util/digest';
import type { JobContext } from '../../context';
import type { Plan } from '../../plan/plan';
import { AttemptFiles } from '../../staging/attempt-files';
import { syncStore } from '../checkpoint';

/** What a sync remembers between runs. */
export interface SyncState {
  /** Of the job that wrote this. */
  fingerprint: string;
  /** The folder of the run that wrote this. */
  run: string;
  /** The stamps of the sync's first run and of this one. */
  firstStamp: string;
  stamp: string;
  /** The source's mark at the last success. */
  mark?: unknown;
  /** The source would not offer rejected or doubtful rows again, unless it is asked for all. */
  mustReadAll: boolean;
  columns: Column[];
  /** The ledger: every key that the sync has written, in `buckets` records. */
  ledger: string;
  buckets: number;
  rows: number;
}

const STATE = { kind: 'sync', version: 1 };
const LEDGER = { kind: 'ledger', version: 1 };
/** `hash` is of the row, `text` of what was embedded; 0 is for not sure. `stored` is 0 for a row that was filtered. */
export const LEDGER_COLUMNS = ['hash', 'text', 'stored'] as const;
const KEPT_SAMPLE_ROWS = 20;

function stateRecords(context: JobContext, job: JobSpec, collectionId: string): AttemptFiles<SyncState> {
  return new AttemptFiles(STATE, syncStore(context.state, job, collectionId).folder('state'));
}

export function ledgerRecords(context: JobContext, plan: Plan, ledger: string): AttemptFiles<{ rows: number }> {
  return new AttemptFiles(LEDGER, syncStore(context.state, plan.job, plan.sink.id!).folder(`ledgers/${ledger}`));
}

export function ledgerName({ folder }: JobContext, isFinal: boolean): string {
  return `${digest(folder)}-${isFinal ? 'final' : 'ahead'}`;
}

export async function readState(
  context: JobContext,
  job: JobSpec,
  collectionId: string,
): Promise<{ state: SyncState; sample?: RecordBatch } | undefined> {
  const record = await stateRecords(context, job, collectionId).latest(0);
  if (!record) return undefined;
  const [sample] = await record.sections();
  return { state: record.meta, sample: sample && fromIpc(sample)[0] };
}

/** Before any row is written, the ledger marks each that will be as not sure. A run that fails thus misleads no other. */
export async function beginSync(context: JobContext, plan: Plan, tally: Tally): Promise<void> {
  checkDeleteShare(plan, tally);
  await checkStillCurrent(context, plan);
  const current = (await readState(context, plan.job, plan.sink.id!))?.state;
  if (current?.run === context.folder) return;
  const mark = current?.fingerprint === plan.sync!.fingerprint ? current.mark : undefined;
  await writeState(context, plan, false, { mark, mustReadAll: true });
}

export async function endSync(context: JobContext, plan: Plan, { rejected, retried }: Tally): Promise<void> {
  await writeState(context, plan, true, { mark: plan.sync!.mark, mustReadAll: Boolean(rejected || retried) });
  await stateRecords(context, plan.job, plan.sink.id!).prune(0);
  const ledgers = syncStore(context.state, plan.job, plan.sink.id!).folder('ledgers');
  const current = (await readState(context, plan.job, plan.sink.id!))!.state;
  if (current.run !== context.folder) return;
  const old: string[] = [];
  for await (const { key } of ledgers.list()) if (!key.startsWith(`${current.ledger}/`)) old.push(key);
  await ledgers.remove(...old);
}

export async function checkStillCurrent(context: JobContext, plan: Plan): Promise<void> {
  const store = plan.sink.id && syncStore(context.state, plan.job, plan.sink.id);
  const manifest = store ? await readManifest<SyncState>(store) : undefined;
  const run = manifest?.checkpoint.run;
  const isCurrent = run === context.folder || run === plan.sync!.last?.run;
  if (!isCurrent || (manifest && !manifest.isVersion1)) throw new Superseded();
}

export function checkDeleteShare({ job, sync, sink }: Plan, { leaving = 0 }: Tally): void {
  const { maxDeleteShare } = job.sync!;
  const rows = sync!.last?.rows ?? 0;
  if (leaving <= maxDeleteShare * rows) return;
  throw new JobError(
    'Refused',
    `The sync would delete ${leaving} of its ${rows} rows from "${sink.target}", over the \`maxDeleteShare\` of ` +
      `${maxDeleteShare}. None was deleted. Check that the source is whole; if it is, raise \`maxDeleteShare\`.`,
  );
}

async function writeState(
  context: JobContext,
  plan: Plan,
  isFinal: boolean,
  next: Pick<SyncState, 'mark' | 'mustReadAll'>,
): Promise<void> {
  const ledger = ledgerName(context, isFinal);
  let rows = 0;
  for await (const [, bucketRows] of ledgerRecords(context, plan, ledger).each(({ meta }) => meta.rows))
    rows += bucketRows;
  const { fingerprint } = plan.sync!;
  const state = {
    ...next,
    fingerprint,
    run: context.folder,
    firstStamp: (await readState(context, plan.job, plan.sink.id!))?.state.firstStamp ?? context.stamp,
    stamp: context.stamp,
    columns: plan.input.columns,
    ledger,
    buckets: plan.buckets,
    rows,
  };
  // Only a run over rows shows the columns of a custom transform, and a source that has not changed may give none.
  const needsSample = plan.sample.numRows > 0 && plan.steps.some(({ spec }) => spec.type === 'custom');
  const sections = needsSample ? [toIpc(plan.sample.schema, [plan.sample.slice(0, KEPT_SAMPLE_ROWS)])] : [];
  await stateRecords(context, plan.job, plan.sink.id!).write(0, context.stamp, state, sections);
}
