// The three things that an audit compares, each as a table by the collection's key: what the source's rows should
// become, what the collection holds, and what the ledger has recorded.

import type { RecordBatch } from 'apache-arrow';
import { emptyBatch } from '../../data/batches';
import { hashRows } from '../../data/hash';
import { futureKeys, keysOf } from '../../data/keys';
import { bucketRange, packKeys } from '../../formats/key-file';
import { KeyTable } from '../../formats/key-table';
import type { Tally } from '../../job/tally';
import { openCollection } from '../../sinks';
import { openSource } from '../../sources';
import { LedgerReader } from '../../state/ledger';
import { DOUBTFUL, noLines, UNKNOWN } from '../../state/ledger/entries';
import { Seen } from '../../state/ledger/sightings';
import type { ChunkPass } from '../chunk/chunk-pass';
import { withoutEmbedding } from '../chunk/without-embedding';
import type { JobContext } from '../context';
import { keyColumnAt, type Plan } from '../plan/plan';
import { loadChunk } from '../plan/store';
import { embeddedFields, hasherOf, isOpaque } from '../sync/hashes';
import { ledgerStore } from '../sync/open';
import { rowsToEmbed } from '../sync/passages';
import { Scanner } from '../sync/scanner';
import { siblingsOf } from '../sync/siblings';
import { records, writeWork } from '../sync/work';

/**
 * `values` hashes the fields that need no embedding, `text` what would be embedded, and `row` the source's row. A line's
 * row key is the ledger's key for it. A rejected row has a line whose `row` is `DOUBTFUL`.
 */
export const EXPECTED = ['values', 'text', 'row'] as const;
export const STORED = ['values', 'vectors'] as const;
export type Expected = KeyTable<(typeof EXPECTED)[number]>;
export type Stored = KeyTable<(typeof STORED)[number]>;

/** In a ledger that is sorted by passage, the `hash` of a line that is another sync's. */
export const OF_SIBLING = 3n;

function plainFields(plan: Plan) {
  const embedded = embeddedFields(plan);
  return plan.sink.mapping.map(({ field }) => field).filter((field) => !embedded.includes(field));
}

export async function expectedOf(
  context: JobContext,
  plan: Plan,
  chunk: number,
  read: (pass: ChunkPass) => AsyncIterable<RecordBatch>,
): Promise<{ table: Expected; tally: Tally }> {
  let rejected = 0;
  const scanner = new Scanner(context, plan, chunk, (rejects) => {
    rejected += rejects.length;
  });
  const { pipeline } = scanner.pass;
  const { embedAt } = plan.sync!.ledger!;
  const hasher = hasherOf(context, plan);
  const table: Expected = new KeyTable(EXPECTED);

  for await (const [batch, keys] of scanner.rows(read(scanner.pass))) {
    const parentOf = new Map<string, string>();
    const rowHashes = hasher.rows(batch);
    for await (const rows of rowsToEmbed(plan, pipeline, [batch, keys], parentOf)) {
      const rowKeys =
        rows === batch ? keys : (futureKeys(rows, keyColumnAt(plan, embedAt)!, plan.sink.key!) as string[]);
      const texts = hasher.texts(rows);
      const made = isOpaque(plan) ? rows : await withoutEmbedding(pipeline, rows, embedAt);
      if (made.numRows === 0) continue;
      const fields = isOpaque(plan) ? made : await pipeline.conform(made);
      const values = hashRows(fields, plainFields(plan));
      // Steps keep the order of rows, so those that came out are found by walking along those that went in.
      const outKeys = fields.numRows === rows.numRows ? rowKeys : keysOf(fields, plan.sink.key!);
      for (let [out, at] = [0, 0]; out < outKeys.length; out++, at++) {
        const key = outKeys[out]!;
        at = rowKeys.indexOf(key, at);
        table.addRow(
          key,
          parentOf.get(key) ?? key,
          values[out]!,
          texts[at]!,
          rows === batch ? rowHashes[at]! : UNKNOWN,
        );
      }
    }
  }
  for (const key of scanner.sightings.keysSeenAs(Seen.rejected)) table.add(key, UNKNOWN, UNKNOWN, DOUBTFUL);
  return { table, tally: { rows: pipeline.tally.rows, audit: { rejected } } };
}

export function addStored(context: JobContext, plan: Plan, table: Stored, batch: RecordBatch): void {
  const values = hashRows(batch, plainFields(plan));
  const vectors = hasherOf(context, plan).vectors(batch);
  const keys = keysOf(batch, plan.sink.key!);
  for (let row = 0; row < keys.length; row++) table.add(keys[row]!, values[row]!, vectors[row]!);
}

export async function auditSource(context: JobContext, plan: Plan, chunk: number): Promise<Tally> {
  const record = await records(context, 'expected').once(chunk, async () => {
    const { table, tally } = await expectedOf(context, plan, chunk, (pass) => pass.readSource());
    return { file: await writeWork(context, `expected-${chunk}`, await packKeys(table)), tally };
  });
  return record.tally;
}

export async function auditCollection(context: JobContext, plan: Plan, chunk: number): Promise<Tally> {
  const record = await records(context, 'stored').once(chunk, async () => {
    const { spec, description, scratch } = plan.audit!.stored;
    const { part } = await loadChunk(context, { scratch }, chunk);
    const described = { ...description, sample: emptyBatch(description.columns) };
    const batches = openSource(spec, context).read(described, part, context.staging.folder(scratch));
    const rows = openCollection(plan.job.sink, context).rows(plan.sink);
    const fields = plan.sink.mapping.map(({ field }) => field);
    const table: Stored = new KeyTable(STORED);
    for await (const batch of context.pace(batches)) addStored(context, plan, table, rows.asRead(batch, fields));
    const file = await writeWork(context, `stored-${chunk}`, await packKeys(table));
    return { file, tally: { audit: { stored: table.length } } };
  });
  return record.tally;
}

export function ownLedger(context: JobContext, plan: Plan): LedgerReader | undefined {
  const { snapshot } = plan.audit!;
  return snapshot && new LedgerReader(ledgerStore(context, plan), snapshot);
}

/** Turns a bucket of each ledger round, so that its lines are keyed by their passages. */
export async function auditLedger(context: JobContext, plan: Plan, bucket: number): Promise<Tally> {
  await records(context, 'recorded').once(bucket, async () => {
    const own = ownLedger(context, plan);
    const lines = noLines();
    for (const ledger of [...(own ? [own] : []), ...(await siblingsOf(context, plan))]) {
      const entries = await ledger.read(bucketRange(bucket, plan.audit!.ledgerBuckets));
      const { table } = entries;
      for (const [line, key] of table.keys.entries()) {
        if (!entries.isRow(line)) continue;
        const hash = ledger === own ? entries.hash(entries.find(key)) : OF_SIBLING;
        lines.addRow(table.rowKey(line), key, hash, table.get(line, 'text'), table.get(line, 'vectors'));
      }
    }
    return { file: await writeWork(context, `recorded-${bucket}`, await packKeys(lines)) };
  });
  return {};
}
