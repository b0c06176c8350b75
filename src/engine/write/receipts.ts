import type { RecordBatch } from 'apache-arrow';
import { hashRows } from '../../data/hash';
import { keysOf } from '../../data/keys';
import type { OpenBundle } from '../../formats/bundle';
import { KeyTable, KeyTables } from '../../formats/key-table';
import type { Tally } from '../../job/tally';
import { forEachYielding } from '../../util/for-each-yielding';
import type { JobContext } from '../context';
import type { Plan } from '../plan/plan';
import { receiptFiles } from '../staging/layout';

const COLUMNS = ['hash'] as const;

export class ReceiptDraft extends KeyTables<'hash'> {
  rows = 0;

  constructor(private readonly plan: Pick<Plan, 'sink' | 'buckets'>) {
    super(COLUMNS, plan.buckets);
  }

  /** Notes rows that have the sink's fields, and gives their keys. */
  addRows(batch: RecordBatch): string[] {
    this.rows += batch.numRows;
    const { key } = this.plan.sink;
    if (!key) return [];
    const keys = keysOf(batch, key);
    const hashes = hashFields(this.plan, batch);
    for (let row = 0; row < keys.length; row++) this.add(keys[row]!, hashes[row]!);
    return keys;
  }
}

export function hashFields({ sink }: Pick<Plan, 'sink'>, batch: RecordBatch): BigUint64Array {
  return hashRows(
    batch,
    sink.mapping.map(({ field }) => field),
  );
}

export async function bucketOfReceipt(receipt: OpenBundle<Tally>, bucket: number): Promise<KeyTable<'hash'>> {
  return KeyTable.decode(COLUMNS, await receipt.section(bucket));
}

/** The hash of the last row of each key. */
export async function hashesOf(receipt: OpenBundle<Tally>): Promise<Map<string, bigint>> {
  return hashesIn(await receipt.sections());
}

export async function hashesIn(sections: Uint8Array[]): Promise<Map<string, bigint>> {
  const hashes = new Map<string, bigint>();
  for (const section of sections) {
    const table = KeyTable.decode(COLUMNS, section);
    await forEachYielding(table.keys, (key, row) => hashes.set(key, table.get(row, 'hash')));
  }
  return hashes;
}

/** What the receipts add up to, and the highest chunk that has one. */
export async function writtenSoFar({ staging }: JobContext): Promise<{ written: number; lastChunk: number }> {
  let [written, lastChunk] = [0, -1];
  for await (const [chunk, tally] of receiptFiles(staging).each(({ meta }) => meta)) {
    written += tally.written ?? 0;
    lastChunk = chunk;
  }
  return { written, lastChunk };
}
