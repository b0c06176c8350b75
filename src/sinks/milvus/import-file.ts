import type { RecordBatch } from 'apache-arrow';
import { keepRows } from '../../data/batches';
import { inPages, keysOf } from '../../data/keys';
import { JobError } from '../../job/errors';
import type { SinkSpec } from '../../job/sinks';
import { importExtension, writeImportFile } from '../../milvus/import/files';
import type { Importer } from '../../milvus/import/importer';
import type { ImportFile, SinkPlan, StoredRows } from '../sink';
import { byPartition, inPartition } from './partitions';
import type { MilvusLayout } from './plan';

const KEYS_A_LOOKUP = 5000;

interface Target {
  spec: SinkSpec<'milvus'>;
  plan: SinkPlan<MilvusLayout>;
  stored: StoredRows;
  upsert(batch: RecordBatch): Promise<void>;
}

/** An import fills one partition and never merges keys, so rows of other partitions or of stored keys are upserted. */
export async function writeFileForImport(
  target: Target,
  batches: AsyncIterable<RecordBatch>,
  importer: Importer,
  base: string,
): Promise<ImportFile> {
  const { spec, plan, stored } = target;
  const { key, hasOtherRows, mapping, layout } = plan;
  const canLookUp = key && hasOtherRows && (await stored.makeReadable());
  const file: ImportFile = { file: base + importExtension(layout.format), rows: 0 };

  async function upsert(batch: RecordBatch, partition?: string): Promise<void> {
    if (batch.numRows === 0) return;
    if (key) return target.upsert(partition ? inPartition(batch, partition) : batch);
    throw new JobError(
      'BadInput',
      'An auto-id collection takes one partition in a job. Set `partition` in the source.',
    );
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
    for await (const batch of batches) {
      const isThere = await isStored(batch);
      await upsert(keepRows(batch, isThere));
      const newRows = keepRows(batch, (row) => !isThere(row));
      for (const [partition, rows] of byPartition(spec, plan, newRows)) {
        if (file.rows === 0) file.partition = partition;
        if (partition === file.partition) {
          file.rows += rows.numRows;
          if (rows.numRows > 0) yield rows;
        } else await upsert(rows, partition);
      }
    }
  }

  const fields = mapping.map(({ field }) => field);
  await importer.store.write(file.file, writeImportFile(layout.format, fields, importable()), { once: true });
  return file;
}
