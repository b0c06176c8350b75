import type { RecordBatch, Schema } from 'apache-arrow';
import { JobError, messageOf, TransientError } from '../job/errors';
import type { Store, StoredFile } from '../storage/store';
import { mapAhead } from '../util/map-ahead';
import { decodePiece } from './parquet/decode';
import { decodeFooter, type Footer, fieldsOf, footerLength } from './parquet/metadata';
import type { ReadRange } from './parquet/pages';
import { decodedBytes, type GroupSlice, loadPieces, sliceGroup } from './parquet/pieces';
import { arrowViewOf } from './parquet/schema';
import { calendarFixOf } from './parquet/spark-calendar';

export type { GroupSlice };

const TAIL_BYTES = 64 * 1024;

export interface ParquetReader {
  /** Field ids are in the fields' metadata as `PARQUET:field_id`, and the footer's keys in the schema's. */
  schema: Schema;
  /** `bytes` is about what the rows take once decoded. */
  rowGroups: { rows: number; bytes: number }[];
  /**
   * Every row asked for, in batches of about `BATCH_BYTES`, or an error that names the file. Columns come in the
   * file's order. Those that it lacks are left out; if it has none of them, its smallest column stands in.
   */
  read(options?: { rowGroups?: (number | GroupSlice)[]; columns?: string[] }): AsyncIterable<RecordBatch>;
  /** Cuts a large row group into slices that `read` takes. This reads through it once. */
  slice(rowGroup: number, rows: number): Promise<GroupSlice[]>;
}

export function openParquet(store: Store, file: StoredFile): Promise<ParquetReader> {
  // An empty version is no condition, for callers that know only the size.
  const read: ReadRange = (start, end) => store.read(file.key, { start, end, version: file.version || undefined });
  return open(read, file.size, store.url(file.key));
}

export function openParquetBytes(bytes: Uint8Array, name: string): Promise<ParquetReader> {
  return open(async (start, end) => bytes.subarray(start, end), bytes.length, name);
}

async function open(fetch: ReadRange, size: number, name: string): Promise<ParquetReader> {
  let storeFault: unknown;
  const tailStart = Math.max(0, size - TAIL_BYTES);
  const tail = await fetch(tailStart, size);

  async function read(start: number, end: number): Promise<Uint8Array> {
    if (!(start >= 0 && start <= end && end <= size)) throw new Error('its footer points outside the file');
    if (start >= tailStart) return tail.subarray(start - tailStart, end - tailStart);
    return fetch(start, end).catch((error) => {
      storeFault = error;
      throw error;
    });
  }

  function fail(error: unknown): never {
    if (error === storeFault || error instanceof JobError || error instanceof TransientError) throw error;
    const isPanic = error instanceof Error && error.name === 'RuntimeError';
    const cause = isPanic ? 'its content is damaged' : messageOf(error).slice(0, 300);
    throw new JobError('BadData', `${name} cannot be read as Parquet: ${cause}. Write the file again, or remove it.`, {
      cause: error,
    });
  }

  try {
    return await readerOf(decodeFooter(await read(size - footerLength(tail), size)), read, fail);
  } catch (error) {
    fail(error);
  }
}

async function readerOf(footer: Footer, read: ReadRange, fail: (error: unknown) => never): Promise<ParquetReader> {
  const groups = footer.rowGroups;
  const fields = fieldsOf(footer.schema);
  const leaves = fields.flatMap((field) => field.leaves);
  if (groups.some((group) => group.columns.length !== leaves.length || !isCountPlausible(group))) {
    throw new Error('its row groups disagree with their columns');
  }
  const view = await arrowViewOf(footer);
  const fixCalendar = calendarFixOf(footer);

  function choose(columns?: string[]) {
    const chosen = fields.filter((field) => columns?.includes(field.name) ?? true);
    const bytesOf = (field: (typeof fields)[number]) => (groups[0] ? decodedBytes(groups[0], field.leaves) : 0);
    return chosen.length > 0 ? chosen : fields.toSorted((a, b) => bytesOf(a) - bytesOf(b)).slice(0, 1);
  }

  return {
    schema: view.schema,
    rowGroups: groups.map((group) => ({ rows: group.rows, bytes: decodedBytes(group, leaves) })),
    slice: (group, rows) => sliceGroup(read, groups, leaves, group, rows).catch(fail),
    async *read({ rowGroups = [...groups.keys()], columns } = {}) {
      try {
        const chosen = choose(columns);
        const slices = rowGroups.map((group) =>
          typeof group === 'number' ? { group, start: 0, end: groups[group]!.rows } : group,
        );
        const pieces = loadPieces(
          read,
          groups,
          chosen.flatMap((field) => field.leaves),
          slices,
        );
        for await (const batches of mapAhead(pieces, (piece) => decodePiece(piece, chosen, view))) {
          if (fixCalendar) batches.forEach(fixCalendar);
          yield* batches;
        }
      } catch (error) {
        fail(error);
      }
    },
  };
}

/** Every row has at least one value or null in each column, and a group without rows has none. */
function isCountPlausible({ rows, columns }: Footer['rowGroups'][number]): boolean {
  return rows >= 0 && columns.every(({ chunk }) => chunk.values >= rows && (rows > 0 || chunk.values === 0));
}
