import { inPages } from '../../../data/keys';
import { KeyTable, KeyTables } from '../../../formats/key-table';
import { MAX_EXAMPLES, quoteKey, type Tally } from '../../../job/tally';
import { openCollection } from '../../../sinks';
import { forEachYielding } from '../../../util/for-each-yielding';
import type { JobContext } from '../../context';
import type { Plan } from '../../plan/plan';
import { AttemptFiles } from '../../staging/attempt-files';
import { receiptFiles } from '../../staging/layout';
import { verificationFailure } from '../../target/verify';
import { bucketOfReceipt } from '../../write/receipts';
import { heldBySiblings } from '../siblings';
import { CHANGE_COLUMNS, changeRecords, filteredRecords } from './changes';
import { compareBucket } from './compare';
import { checkDeleteShare, LEDGER_COLUMNS, ledgerName, ledgerRecords } from './state';

const NOT_SURE = 0n;
const LEAVING = { kind: 'leaving', version: 1 };
const KEYS_A_DELETE = 5000;

function leavingRecords({ staging }: JobContext): AttemptFiles<Tally> {
  return new AttemptFiles(LEAVING, staging.folder('leaving'));
}

/** Decides which rows of one bucket to write, and drafts the ledger that holds while they are written. */
export async function compareKeys(context: JobContext, plan: Plan, bucket: number): Promise<Tally> {
  const done = await changeRecords(context).latest(bucket);
  if (done) return done.meta;

  const changes = new KeyTables(CHANGE_COLUMNS, plan.chunks);
  const ahead = new KeyTable(LEDGER_COLUMNS);
  const tally = { unchanged: 0, filtered: 0, leaving: 0 };
  const repeated = await compareBucket(context, plan, bucket, {
    unchanged(key, { hash, text, stored }) {
      tally[stored ? 'unchanged' : 'filtered']++;
      ahead.add(key, hash, text, stored);
    },
    changed(key, now, before) {
      const keepsVectors = plan.sync!.keepsVectors && before?.stored === 1n && before.text === now.text;
      changes.at(now.chunk).add(key, now.row, BigInt(keepsVectors));
      ahead.add(key, NOT_SURE, keepsVectors ? now.text : NOT_SURE, 1n);
    },
    left(key, { text, stored }) {
      tally.leaving += Number(stored);
      ahead.add(key, NOT_SURE, text, stored);
    },
    untouched: (key, { hash, text, stored }) => ahead.add(key, hash, text, stored),
  });

  const result = { ...tally, superseded: repeated.length, repeatedKeys: repeated.slice(0, MAX_EXAMPLES).map(quoteKey) };
  await saveLedger(context, plan, bucket, ahead, false);
  await changeRecords(context).write(bucket, context.stamp, result, changes.encode());
  return result;
}

/** Drafts the final ledger of one bucket from the receipts, and lists the rows to delete. */
export async function reconcileKeys(context: JobContext, plan: Plan, bucket: number): Promise<Tally> {
  const done = await leavingRecords(context).latest(bucket);
  if (done) return done.meta;

  const outcomes = await readOutcomes(context, bucket);
  const ledger = new KeyTable(LEDGER_COLUMNS);
  const leaving = new KeyTable([]);
  let filteredLate = 0;
  await compareBucket(context, plan, bucket, {
    unchanged: (key, { hash, text, stored }) => ledger.add(key, hash, text, stored),
    untouched: (key, { hash, text, stored }) => ledger.add(key, hash, text, stored),
    changed(key, now, before) {
      const outcome = outcomes.get(key);
      if (outcome === 'written') ledger.add(key, now.hash, now.text, 1n);
      // A late write may yet land, so the next run writes the row again.
      else if (outcome === 'retried') ledger.add(key, NOT_SURE, now.text, 1n);
      else if (outcome === 'filtered' && (plan.job.sync!.deletes || !before?.stored)) {
        ledger.add(key, now.hash, NOT_SURE, 0n);
        if (before?.stored) leaving.add(key);
        filteredLate += Number(before?.stored ?? 0n);
      }
      // Rejected, or filtered without `deletes`: the collection keeps the row that it had.
      else if (before) ledger.add(key, NOT_SURE, before.text, before.stored);
    },
    left: (key, { stored }) => void (stored && leaving.add(key)),
  });

  // Those that left the source were counted when keys were compared.
  const tally = { leaving: filteredLate };
  await saveLedger(context, plan, bucket, ledger, true);
  await leavingRecords(context).write(bucket, context.stamp, tally, [leaving.encode()]);
  return tally;
}

export async function deleteRows(context: JobContext, plan: Plan, bucket: number, tally: Tally): Promise<Tally> {
  checkDeleteShare(plan, tally);
  const leaving = KeyTable.decode([], await (await leavingRecords(context).latest(bucket))!.section(0));
  const { held } = await heldBySiblings(context, plan, leaving);
  const keys = leaving.keys.filter((key) => !held.has(key));
  const stored = openCollection(plan.job.sink, context).rows(plan.sink);
  const verifies = keys.length > 0 && plan.job.verify !== 'none' && (await stored.makeReadable());
  for (const page of inPages(keys, KEYS_A_DELETE)) {
    await stored.remove(page);
    if (verifies && (await stored.count(page)) > 0)
      throw verificationFailure(plan, 'Rows that were deleted are still there.');
  }
  return { deleted: keys.length };
}

async function readOutcomes(context: JobContext, bucket: number) {
  const outcomes = new Map<string, 'written' | 'retried' | 'filtered'>();
  for await (const [, bytes] of filteredRecords(context).each((record) => record.section(bucket))) {
    await forEachYielding(KeyTable.decode([], bytes).keys, (key) => outcomes.set(key, 'filtered'));
  }
  const read = receiptFiles(context.staging).each(async (receipt) => ({
    ...receipt.meta,
    ...(await bucketOfReceipt(receipt, bucket)),
  }));
  for await (const [, { keys, retried }] of read)
    await forEachYielding(keys, (key) => outcomes.set(key, retried ? 'retried' : 'written'));
  return outcomes;
}

function saveLedger(
  context: JobContext,
  plan: Plan,
  bucket: number,
  table: KeyTable<(typeof LEDGER_COLUMNS)[number]>,
  isFinal: boolean,
) {
  const rows = table.keys.reduce((sum, _key, row) => sum + Number(table.get(row, 'stored')), 0);
  return ledgerRecords(context, plan, ledgerName(context, isFinal)).write(bucket, context.stamp, { rows }, [
    table.encode(),
  ]);
}
