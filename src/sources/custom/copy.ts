import { randomUUID } from 'node:crypto';
import { BATCH_BYTES, cutByBytes, sliceRows } from '../../data/batches';
import { asBuffer } from '../../data/bytes';
import type { Column } from '../../data/columns';
import { widenColumns } from '../../data/from-rows';
import { writeArrow } from '../../formats/arrow-stream';
import { MissingFile } from '../../storage/errors';
import type { Store } from '../../storage/store';
import { conform, type Typed, typed } from './columns';
import { withQuickRetries } from './quick-retries';
import type { Partition, UserSource } from './user-source';

/** Rows of one partition in staging. No attempt writes a file that another has named, so a file never changes. */
export interface Copy {
  file: string;
  rows: number;
  columns: Column[];
}

interface Copying {
  source: UserSource;
  declared: Column[];
  store: Store;
  chunkRows: number;
  signal: AbortSignal;
}

/** Copies a partition, unless an earlier attempt has copied all of it. */
export async function copyPartition(
  copying: Copying,
  partition: Partition,
): Promise<{ copies: Copy[]; isNew: boolean }> {
  const { store, signal } = copying;
  const list = `${partition.id}/${partition.version ?? 'any'}.json`;
  try {
    return { copies: JSON.parse(asBuffer(await store.read(list)).toString()), isNew: false };
  } catch (error) {
    if (!(error instanceof MissingFile)) throw error;
  }
  const copies = await withQuickRetries(() => writeCopies(copying, partition), signal);
  await store.write(list, JSON.stringify(copies));
  return { copies, isNew: true };
}

/** A file ends when it has `chunkRows` rows, or when the next rows need wider columns. */
async function writeCopies({ source, declared, store, chunkRows }: Copying, partition: Partition): Promise<Copy[]> {
  async function* widened(): AsyncGenerator<Typed> {
    let columns: Column[] = [];
    for await (const piece of source.read(partition)) {
      const rows = typed(piece, declared);
      if (rows.batch.numRows === 0) continue;
      const wider = widenColumns(columns, rows.columns);
      if (JSON.stringify(wider) !== JSON.stringify(columns)) columns = wider;
      for (const batch of cutByBytes(conform(rows, columns).batch, BATCH_BYTES)) yield { batch, columns };
    }
  }
  const pieces = widened();
  const next = async () => (await pieces.next()).value as Typed | undefined;
  let waiting: Typed | undefined;

  async function* fill(copy: Copy) {
    while (waiting?.columns === copy.columns && copy.rows < chunkRows) {
      const { batch } = waiting;
      const rows = Math.min(batch.numRows, chunkRows - copy.rows);
      copy.rows += rows;
      yield sliceRows(batch, 0, rows);
      waiting = rows < batch.numRows ? { ...waiting, batch: sliceRows(batch, rows, batch.numRows) } : await next();
    }
  }

  const copies: Copy[] = [];
  try {
    waiting = await next();
    while (waiting) {
      const copy = { file: `${partition.id}/${randomUUID()}.rows`, rows: 0, columns: waiting.columns };
      await store.write(copy.file, writeArrow(fill(copy)));
      copies.push(copy);
    }
  } finally {
    await pieces.return(undefined);
  }
  return copies;
}
