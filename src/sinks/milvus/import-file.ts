import type { RecordBatch } from 'apache-arrow';
import { keepRows } from '../../data/batches';
import { keysOf } from '../../data/keys';
import { JobError } from '../../job/errors';
import type { SinkSpec } from '../../job/sinks';
import { emptyListRows, importExtension, writeImportFile } from '../../milvus/import/files';
import type { Importer } from '../../milvus/import/importer';
import type { Server } from '../../milvus/server';
import type { ImportFile, StoredRows } from '../sink';
import { byPartition, inPartition } from './partitions';
import type { MilvusPlan } from './plan';
import { fieldsOf, type RowWriter } from './writer';

interface Target {
  spec: SinkSpec<'milvus'>;
  plan: MilvusPlan;
  server: Server;
  stored: StoredRows;
  writer: RowWriter;
}

/** An import fills one partition and never merges keys, so rows of other partitions or of stored keys are upserted. */
export async function writeFileForImport(
  target: Target,
  batches: AsyncIterable<RecordBatch>,
  importer: Importer,
  base: string,
): Promise<ImportFile> {
  const { spec, plan, server, stored, writer } = target;
  const { key, hasOtherRows, layout } = plan;
  const fields = fieldsOf(plan);
  const canLookUp = key && hasOtherRows && (await stored.makeReadable());
  const file: ImportFile = { file: base + importExtension(layout.format), rows: 0 };

  async function upsert(batch: RecordBatch, partition?: string): Promise<void> {
    if (batch.numRows === 0) return;
    if (key) return writer.replace(partition ? inPartition(batch, partition) : batch);
    throw new JobError(
      'BadInput',
      'An auto-id collection takes one partition in a job. Set `partition` in the source.',
    );
  }

  async function isStored(batch: RecordBatch): Promise<(row: number) => boolean> {
    if (!key || !hasOtherRows) return () => false;
    if (!canLookUp) return () => true;
    const keys = keysOf(batch, key);
    const absent = new Set(await stored.absent(keys));
    return (row) => !absent.has(keys[row]!);
  }

  async function* newRows(): AsyncIterable<RecordBatch> {
    for await (const batch of batches) {
      const isThere = await isStored(batch);
      if (key) await writer.write(keepRows(batch, isThere));
      for await (const rows of writer.whole(keepRows(batch, (row) => !isThere(row)))) {
        const wouldChange = emptyListRows(server, layout.format, key ? fields : [], rows);
        await upsert(keepRows(rows, wouldChange));
        yield keepRows(rows, (row) => !wouldChange(row));
      }
    }
  }

  async function* importable(): AsyncIterable<RecordBatch> {
    for await (const batch of newRows()) {
      for (const [partition, rows] of byPartition(spec, plan, batch)) {
        if (file.rows === 0) file.partition = partition;
        if (partition === file.partition) {
          file.rows += rows.numRows;
          if (rows.numRows > 0) yield rows;
        } else await upsert(rows, partition);
      }
    }
  }

  await importer.store.write(file.file, writeImportFile(layout.format, fields, importable()), { once: true });
  return file;
}
