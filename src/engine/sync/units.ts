// A unit is as many changed rows as one activity writes. Each lies within one chunk of the scan.

import { sum } from '../../data/numbers';
import { openBlocks } from '../../formats/block-file';
import { KeyTable } from '../../formats/key-table';
import { JobError } from '../../job/errors';
import type { PlanSummary } from '../../job/run';
import type { Tally } from '../../job/tally';
import { CHANGE, type Changes } from '../../state/ledger/compare';
import { forEachYielding } from '../../util/for-each-yielding';
import { mapAhead } from '../../util/map-ahead';
import { type JobContext, workOf } from '../context';
import type { ChangedChunk, Plan } from '../plan/plan';
import { savePlan } from '../plan/store';
import { writtenSoFar } from '../write/receipts';
import { CHANGED_ROWS } from './compare';
import { records } from './work';

const AT_ONCE = 8;

/** Gives the plan with the units that the comparison calls for. */
export async function planUnits(context: JobContext, plan: Plan, tally: Tally): Promise<Plan> {
  checkDeleteShare(plan, tally);
  const sync = plan.sync!;
  const buckets = await records(context, 'changes').all(plan.buckets);
  const scanned = Array.from({ length: plan.chunks }, (_, chunk) => sum(buckets.map(({ changed }) => changed[chunk]!)));
  const readByKey = buckets.map(({ changed }) => changed[plan.chunks]!);
  const changedChunks: ChangedChunk[] = [];
  let firstUnit = 0;
  for (const [chunk, rows] of [...scanned, ...readByKey].entries()) {
    const units = Math.ceil(rows / sync.ledger!.unitRows);
    if (units > 0) changedChunks.push({ chunk, firstUnit, units });
    firstUnit += units;
  }
  return { ...plan, sync: { ...sync, ledger: { ...sync.ledger!, changedChunks } } };
}

/** As an activity of its own. Units are written as chunks are, so a resumed run must know the last that has a receipt. */
export async function saveUnits(context: JobContext, plan: Plan, tally: Tally): Promise<PlanSummary> {
  const summary = await savePlan(context, await planUnits(context, plan, tally));
  return { ...summary, lastChunk: (await writtenSoFar(context)).lastChunk };
}

export function checkDeleteShare({ job, sync, sink }: Plan, { leaving = 0, unrecorded = 0 }: Tally): void {
  const { maxDeleteShare } = job.sync!;
  const { opened, deletedBefore = 0 } = sync!.ledger!;
  const rows = opened!.snapshot.totals.keys + unrecorded + deletedBefore;
  if (leaving === 0 || leaving + deletedBefore <= maxDeleteShare * rows) return;
  const count = deletedBefore > 0 ? `${leaving}, after ${deletedBefore} in the last 24 hours,` : leaving;
  const remedy = deletedBefore > 0 ? 'resume, which starts the count again, or raise' : 'raise';
  throw new JobError(
    'Refused',
    `The sync would delete ${count} of its ${rows} rows from "${sink.target}", over the \`maxDeleteShare\` of ` +
      `${maxDeleteShare}. None was deleted. Check that the source is whole; if it is, ${remedy} \`maxDeleteShare\`.`,
  );
}

/** Gathers the changes of one chunk from all buckets, and deals them out to its units in the order of their rows. */
export async function cutUnits(context: JobContext, plan: Plan, index: number): Promise<Tally> {
  const { unitRows, changedChunks } = plan.sync!.ledger!;
  const { chunk, firstUnit, units } = changedChunks![index]!;
  const buckets = await records(context, 'changes').all(plan.buckets);
  const byKey = chunk < plan.chunks ? undefined : buckets[chunk - plan.chunks]!;
  const { slices } = byKey ?? (await records(context, 'scans').get(chunk)).meta;
  const block = Math.min(chunk, plan.chunks);

  const changes: Changes = new KeyTable(CHANGE);
  const read = async (bucket: { changes: string }) =>
    (await openBlocks(CHANGED_ROWS, workOf(context), bucket.changes)).read(block, block + 1);
  const relevant = byKey ? [byKey] : buckets.filter(({ changed }) => changed[block]);
  for await (const [bytes] of mapAhead(relevant, read, AT_ONCE)) {
    const table = KeyTable.decode(CHANGE, bytes!);
    await forEachYielding(table.keys, (_, line) => changes.copy(table, line));
  }

  const unitOf = new Int32Array(sum(slices.map(([, rows]) => rows))).fill(-1);
  const rowOf = (line: number) => Number(changes.get(line, 'row'));
  await forEachYielding(changes.keys, (_, line) => {
    unitOf[rowOf(line)] = 0;
  });
  for (let [row, rank] = [0, 0]; row < unitOf.length; row++)
    if (unitOf[row] === 0) unitOf[row] = Math.floor(rank++ / unitRows);
  const tables = Array.from({ length: units }, () => new KeyTable(CHANGE));
  await forEachYielding(changes.keys, (_, line) => tables[unitOf[rowOf(line)]!]!.copy(changes, line));

  const write = ([unit, table]: [number, Changes]) =>
    records(context, 'units').write(firstUnit + unit, context.stamp, { part: `${chunk}-${unit}`, slices }, [
      table.encode(),
    ]);
  for await (const _ of mapAhead(tables.entries(), write, AT_ONCE));
  return {};
}
