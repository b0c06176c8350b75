import type { RecordBatch } from 'apache-arrow';
import { dataFromValues, keepRows, withColumn } from '../../../data/batches';
import { PARTITION_COLUMN } from '../../../data/columns';
import { inPages, keysOf } from '../../../data/keys';
import { packBundle } from '../../../formats/bundle';
import { JobError } from '../../../job/errors';
import type { Tally } from '../../../job/tally';
import { importExtension, writeImportFile } from '../../../milvus/import/files';
import type { Importer } from '../../../milvus/import/importer';
import { openSink } from '../../../sinks/index';
import type { JobContext } from '../../context';
import type { Plan } from '../../plan/plan';
import { receipts } from '../receipts';
import { Move } from '../write-chunk';
import { copyReadyFile } from './ready-files';

/** A file that may have been submitted. The sections are the receipt that its chunk gets if the import succeeds. */
export interface ImportRecord {
  /** In the importer's store. */
  file: string;
  partition?: string;
  /** The user's file, where this is a copy of one. */
  source?: string;
  /** Unknown for a ready file of JSON. */
  rows?: number;
  recordedAtMs: number;
  tally: Tally;
}

export const IMPORT_RECORD = { kind: 'import', version: 1 };
const KEYS_A_LOOKUP = 5000;

export function importRecordKey(chunk: number, name: string): string {
  return `imports/${chunk}/${name}`;
}

export function importerOf(context: JobContext, plan: Plan): Promise<Importer> {
  return openSink(plan.job.sink, context).imports!(plan.sink).open();
}

/** Where a job's files wait in the bucket that the server reads. */
function importFolder({ environment, folder }: JobContext): string {
  return `${environment.jobsPath}/${folder}/files`;
}

/** Writes a chunk as a file for import and records it; or gives its tally, if it needs no import. */
export async function stageImport(
  context: JobContext,
  plan: Plan,
  chunk: number,
  id: string,
): Promise<{ name: string } | { tally: Tally }> {
  const done = await receipts(context).latest(chunk);
  if (done) return { tally: done.meta };

  // With the stamp, an attempt that wakes up late cannot bring back a file that was deleted to fence it.
  const name = `${id}-${context.stamp}`;
  const importer = await importerOf(context, plan);
  const base = `${importFolder(context)}/${name}`;
  const { sections, ...staged } = await (plan.job.readyFiles ? copyReadyFile : writeFile)(
    context,
    plan,
    chunk,
    importer,
    base,
  );

  if (staged.rows === 0) {
    await importer.store.remove(staged.file);
    await receipts(context).write(chunk, context.stamp, staged.tally, sections);
    return { tally: staged.tally };
  }
  const record: ImportRecord = { ...staged, recordedAtMs: Date.now() };
  await context.staging.write(importRecordKey(chunk, name), packBundle(IMPORT_RECORD, record, sections));
  return { name };
}

/** An import fills one partition and never merges keys, so rows of other partitions or of stored keys are upserted. */
async function writeFile(context: JobContext, plan: Plan, chunk: number, importer: Importer, base: string) {
  const sink = openSink(plan.job.sink, context);
  const { format, byPartition } = sink.imports!(plan.sink);
  const { key, hasOtherRows, mapping } = plan.sink;
  const stored = sink.rows!(plan.sink);
  const canLookUp = key && hasOtherRows && (await stored.makeReadable());
  const move = new Move(context, plan, chunk);
  const file = { partition: undefined as string | undefined, rows: 0 };

  async function upsert(batch: RecordBatch, partition?: string): Promise<void> {
    if (batch.numRows === 0) return;
    if (!key)
      throw new JobError(
        'BadInput',
        'An auto-id collection takes one partition in a job. Set `partition` in the source.',
      );
    await sink.write(plan.sink, chunk, [partition ? inPartition(batch, partition) : batch]);
  }

  async function isStored(batch: RecordBatch): Promise<(row: number) => boolean> {
    if (!key || !hasOtherRows) return () => false;
    if (!canLookUp) return () => true;
    const keys = keysOf(batch, key);
    const found = new Set<string>();
    for (const page of inPages(keys, KEYS_A_LOOKUP)) {
      const rows = await stored.read(page, [key]);
      // A key that is counted but not returned must not be imported again either.
      const isWhole = rows.numRows === (await stored.count(page));
      for (const each of isWhole ? keysOf(rows, key) : page) found.add(each);
    }
    return (row) => found.has(keys[row]!);
  }

  async function* importable(): AsyncIterable<RecordBatch> {
    for await (const batch of move.batches()) {
      const isThere = await isStored(batch);
      await upsert(keepRows(batch, isThere));
      for (const [partition, rows] of byPartition(keepRows(batch, (row) => !isThere(row)))) {
        if (file.rows === 0) file.partition = partition;
        if (partition === file.partition) {
          file.rows += rows.numRows;
          if (rows.numRows > 0) yield rows;
        } else await upsert(rows, partition);
      }
    }
  }

  const path = base + importExtension(format);
  const fields = mapping.map(({ field }) => field);
  await importer.store.write(path, writeImportFile(format, fields, importable()), { once: true });
  return { file: path, ...file, ...(await move.receipt()) };
}

function inPartition(batch: RecordBatch, partition: string): RecordBatch {
  return withColumn(batch, PARTITION_COLUMN, dataFromValues({ type: 'VarChar' }, Array(batch.numRows).fill(partition)));
}
