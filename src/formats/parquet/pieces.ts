import { BATCH_BYTES } from '../../data/batches';
import { releaseWhole } from '../../data/bytes';
import { sum } from '../../data/numbers';
import { type ColumnChunk, chunkStart, type Leaf, type LoadedGroup, type RowGroup } from './metadata';
import { PageCursor, type PagePosition, type ReadRange } from './pages';

/** A row group up to this size is decoded at once; a larger one in windows of pages. */
const WHOLE_GROUP_BYTES = 3 * BATCH_BYTES;
const WINDOW_BYTES = 2 * BATCH_BYTES;
/** Text from a dictionary can be far larger than the footer tells, so rows are limited too. */
const MAX_PIECE_ROWS = 65_536;
/** Ranges this close together are fetched as one. */
const GAP_BYTES = 256 * 1024;
/** By physical type. Text takes at least its offset. */
const VALUE_BYTES = [1, 4, 8, 8, 4, 8, 4, 4];

/** Some rows of a row group, with where each leaf column has the first of them. Plain JSON. */
export interface GroupSlice {
  group: number;
  start: number;
  end: number;
  pages?: PagePosition[];
}

/** What is decoded in one call: `rows` rows, after `skipped` others. */
export interface Piece {
  groups: LoadedGroup[];
  rows: number;
  skipped: number;
  bytes: number;
  /** What was read for this piece or an earlier one, and is needed by no later one. */
  spentBlocks: Uint8Array[];
}

const chunksOf = (group: RowGroup, leaves: Leaf[]) => leaves.map((leaf) => group.columns[leaf.index]!.chunk);

/** About what these columns of a row group take once decoded. */
export function decodedBytes(group: RowGroup, leaves: Leaf[]): number {
  return sum(
    chunksOf(group, leaves).map((chunk) =>
      Math.max(chunk.uncompressedBytes, chunk.values * (VALUE_BYTES[chunk.type] ?? 0)),
    ),
  );
}

/** Loads the slices in pieces of bounded size: small row groups together, large ones in windows. */
export async function* loadPieces(
  read: ReadRange,
  groups: RowGroup[],
  leaves: Leaf[],
  slices: GroupSlice[],
): AsyncIterable<Piece> {
  const waiting: RowGroup[] = [];
  let [rows, bytes] = [0, 0];
  async function* loadWaiting() {
    if (rows > 0) yield { ...(await loadGroups(read, waiting.splice(0), leaves)), rows, skipped: 0, bytes };
    [rows, bytes] = [0, 0];
  }

  for (const slice of slices.filter(({ start, end }) => end > start)) {
    const group = groups[slice.group]!;
    const groupBytes = decodedBytes(group, leaves);
    const isWhole =
      slice.end - slice.start === group.rows && groupBytes <= WHOLE_GROUP_BYTES && group.rows <= MAX_PIECE_ROWS;
    if (!isWhole || bytes + groupBytes > BATCH_BYTES || rows + group.rows > MAX_PIECE_ROWS) yield* loadWaiting();
    if (isWhole) {
      waiting.push(group);
      rows += group.rows;
      bytes += groupBytes;
    } else yield* loadWindows(read, group, leaves, slice);
  }
  yield* loadWaiting();
}

async function loadGroups(read: ReadRange, groups: RowGroup[], leaves: Leaf[]) {
  const chunks = groups.flatMap((group) => chunksOf(group, leaves)).sort((a, b) => chunkStart(a) - chunkStart(b));
  const runs: { start: number; end: number; chunks: ColumnChunk[] }[] = [];
  for (const chunk of chunks) {
    const start = chunkStart(chunk);
    if (start - (runs.at(-1)?.end ?? Number.NEGATIVE_INFINITY) > GAP_BYTES)
      runs.push({ start, end: start, chunks: [] });
    const run = runs.at(-1)!;
    run.end = Math.max(run.end, start + chunk.bytes);
    run.chunks.push(chunk);
  }

  const pages = new Map<ColumnChunk, Uint8Array[]>();
  const spentBlocks = await Promise.all(
    runs.map(async (run) => {
      const bytes = await read(run.start, run.end);
      for (const chunk of run.chunks)
        pages.set(chunk, [bytes.subarray(chunkStart(chunk) - run.start).subarray(0, chunk.bytes)]);
      return bytes;
    }),
  );
  const loaded = groups.map(
    (group): LoadedGroup => ({
      rows: group.rows,
      columns: chunksOf(group, leaves).map((chunk) => ({ chunk, pages: pages.get(chunk)! })),
    }),
  );
  return { groups: loaded, spentBlocks };
}

async function* loadWindows(read: ReadRange, group: RowGroup, leaves: Leaf[], slice: GroupSlice): AsyncIterable<Piece> {
  const rowBytes = decodedBytes(group, leaves) / group.rows;
  const sliceRows = slice.end - slice.start;
  const windows = Math.ceil(Math.max((sliceRows * rowBytes) / WINDOW_BYTES, sliceRows / MAX_PIECE_ROWS));
  const windowRows = Math.ceil(sliceRows / windows);
  const cursors = openCursors(read, group, leaves, slice.pages);

  for (let start = slice.start; start < slice.end; start += windowRows) {
    const rows = Math.min(windowRows, slice.end - start);
    // The margin makes skipping worth the decoder's while: short runs it would decode and then drop.
    const skipped = start + 1024;
    const columns = await Promise.all(
      cursors.map(async (cursor) => ({
        chunk: cursor.chunk,
        pages: await cursor.window(start, start + rows, skipped),
      })),
    );
    const spentBlocks = cursors.flatMap((cursor) => cursor.takeSpentBlocks());
    yield { groups: [{ rows: skipped + rows, columns }], rows, skipped, bytes: rows * rowBytes, spentBlocks };
  }
}

/** Cuts a row group into slices of at most `rows`, by reading through its pages once. */
export async function sliceGroup(
  read: ReadRange,
  groups: RowGroup[],
  leaves: Leaf[],
  index: number,
  rows: number,
): Promise<GroupSlice[]> {
  const group = groups[index]!;
  const cursors = openCursors(read, group, leaves);
  const evenRows = Math.ceil(group.rows / Math.ceil(group.rows / rows));
  const slices: GroupSlice[] = [];
  for (let start = 0; start < group.rows; start += evenRows) {
    const pages = await Promise.all(cursors.map((cursor) => cursor.seek(start)));
    for (const cursor of cursors) cursor.takeSpentBlocks().forEach(releaseWhole);
    slices.push({ group: index, start, end: Math.min(start + evenRows, group.rows), pages });
  }
  return slices;
}

function openCursors(read: ReadRange, group: RowGroup, leaves: Leaf[], from?: PagePosition[]): PageCursor[] {
  const chunks = chunksOf(group, leaves);
  const groupBytes = sum(chunks.map((chunk) => chunk.bytes));
  return leaves.map((leaf, at) => {
    const blockBytes = Math.ceil((BATCH_BYTES * chunks[at]!.bytes) / Math.max(1, groupBytes));
    return new PageCursor(read, leaf, chunks[at]!, blockBytes, from?.[leaf.index]);
  });
}
