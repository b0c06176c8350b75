import { keepRows } from '../../data/batches';
import { keysOf, lastOfEachKey } from '../../data/keys';
import { KeyTable, KeyTables } from '../../formats/key-table';
import { JobError, START_AGAIN, Waiting } from '../../job/errors';
import { MAX_EXAMPLES, quoteKey, type Tally } from '../../job/tally';
import { openSink } from '../../sinks/index';
import { forEachYielding } from '../../util/for-each-yielding';
import { ChunkPass } from '../chunk/chunk-pass';
import { ignoreRejects } from '../chunk/rejects';
import type { JobContext } from '../context';
import type { Plan } from '../plan/plan';
import { duplicateFiles, receiptFiles, resolvedReceiptFiles } from '../staging/layout';
import { bucketOfReceipt, hashesOf, hashFields, ReceiptDraft } from './receipts';

const COLUMNS = ['isLast'] as const;
/** The deadline of a request to Milvus: for this long, one that an attempt gave up on may still be on its way. */
const LATE_WRITE_MS = 60_000;

/** Finds the keys of one bucket that the receipts hold more than once. */
export async function findDuplicates(context: JobContext, plan: Plan, bucket: number): Promise<Tally> {
  const lastChunk = new Map<string, number>();
  const chunksOfDuplicate = new Map<string, Set<number>>();
  let superseded = 0;
  let lastRetryMs = 0;
  const read = receiptFiles(context.staging).each(async (receipt, stamp) => ({
    keys: (await bucketOfReceipt(receipt, bucket)).keys,
    retryMs: receipt.meta.retried ? Number(stamp) : 0,
  }));
  for await (const [chunk, { keys, retryMs }] of read) {
    lastRetryMs = Math.max(lastRetryMs, retryMs);
    await forEachYielding(keys, (key) => {
      const earlier = lastChunk.get(key);
      lastChunk.set(key, chunk);
      if (earlier === undefined) return;
      superseded++;
      chunksOfDuplicate.set(key, (chunksOfDuplicate.get(key) ?? new Set([earlier])).add(chunk));
    });
  }
  if (superseded === 0) return {};
  if (plan.sink.via === 'upsert' || plan.sink.hasOtherRows) outwaitLateWrites(lastRetryMs);

  const byChunk = new KeyTables(COLUMNS, plan.chunks);
  await forEachYielding(chunksOfDuplicate, ([key, chunks]) => {
    for (const chunk of chunks) byChunk.at(chunk).add(key, BigInt(chunk === lastChunk.get(key)));
  });
  await duplicateFiles(context.staging).write(bucket, context.stamp, null, byChunk.encode());
  return {
    superseded,
    written: -superseded,
    repeatedKeys: [...chunksOfDuplicate.keys()].slice(0, MAX_EXAMPLES).map(quoteKey),
  };
}

/** A late upsert of a superseded row would undo the winner, so winners are written only when none can land any more. */
function outwaitLateWrites(lastRetryMs: number): void {
  const waitMs = lastRetryMs + LATE_WRITE_MS - Date.now();
  if (waitMs > 0) throw new Waiting('Waiting for late writes of a chunk that was retried.', { retryAfterMs: waitMs });
}

/** Writes again the duplicate keys whose last row is in this chunk, which leaves that row alone in the sink. */
export async function resolveDuplicates(context: JobContext, plan: Plan, chunk: number): Promise<Tally> {
  if (await resolvedReceiptFiles(context.staging).latest(chunk)) return {};
  const isLast = new Map<string, boolean>();
  for await (const [, bytes] of duplicateFiles(context.staging).each((record) => record.section(chunk))) {
    const table = KeyTable.decode(COLUMNS, bytes);
    await forEachYielding(table.keys, (key, row) => isLast.set(key, table.get(row, 'isLast') === 1n));
  }
  if (isLast.size === 0) return {};

  const receipt = (await receiptFiles(context.staging).latest(chunk))!;
  const hashes = await hashesOf(receipt);
  for (const key of isLast.keys()) hashes.delete(key);
  const winners = new Set([...isLast.keys()].filter((key) => isLast.get(key)));
  if (winners.size > 0) await writeAgain(context, plan, chunk, winners, hashes);

  const settled = new ReceiptDraft(plan);
  await forEachYielding(hashes, ([key, hash]) => settled.add(key, hash));
  await resolvedReceiptFiles(context.staging).write(
    chunk,
    context.stamp,
    { ...receipt.meta, retried: 1 },
    settled.encode(),
  );
  return {};
}

async function writeAgain(
  context: JobContext,
  plan: Plan,
  chunk: number,
  keys: Set<string>,
  hashes: Map<string, bigint>,
) {
  const sink = openSink(plan.job.sink, context);
  const key = plan.sink.key!;
  for await (const batch of new ChunkPass(context, plan, chunk, ignoreRejects).fields()) {
    const all = keysOf(batch, key);
    const wanted = keepRows(batch, (row) => keys.has(all[row]!));
    const rows = lastOfEachKey(wanted, keysOf(wanted, key));
    if (rows.numRows === 0) continue;
    // The other rows of the key may be in any partition.
    await sink.write({ ...plan.sink, hasOtherRows: true }, chunk, [rows]);
    const written = hashFields(plan, rows);
    keysOf(rows, key).forEach((each, row) => void hashes.set(each, written[row]!));
  }
  const lost = [...keys].find((each) => !hashes.has(each));
  if (lost === undefined) return;
  throw new JobError('BadData', `The duplicate key ${quoteKey(lost)} left the source during the job. ${START_AGAIN}`);
}
