import type { RecordBatch } from 'apache-arrow';
import { batchBytes } from '../../data/batches';
import { sum } from '../../data/numbers';
import { readArrow } from '../../formats/arrow-stream';
import type { Store } from '../../storage/store';
import { copyToScratch } from '../copy';
import type { Chunk, Description, KeyLister, KeyReader, Source, TupleReader } from '../source';
import { canReadByKeys, readByKeys, readByTuples } from './by-keys';
import { describeRows, type Snapshot } from './describe';
import type { Piece, Session, SqlSpec } from './dialect';
import { canCutRanges, cutDenseRanges, cutRanges, type Range, readKeyRange, readRange } from './ranges';
import { findField, narrowed } from './select';

/** A range of the key, or a file in staging. */
type Part = Range | string;

export type SqlSource = Source<Snapshot, Part> &
  KeyLister<Snapshot, Part> &
  KeyReader<Snapshot> &
  TupleReader<Snapshot>;

/** Keys are small, so a chunk of them may hold at least this many. */
const KEYS_IN_A_CHUNK = 200_000;

/**
 * A table, a view or a query: read by ranges of a key or, lacking a fit one, copied to staging in one pass.
 * `open` is told whether the source has been described, and so whether the job has reached the server before.
 */
export function sqlSource(spec: SqlSpec, open: (isDescribed: boolean) => Session): SqlSource {
  async function* inSession(read: (session: Session) => AsyncIterable<RecordBatch>): AsyncIterable<RecordBatch> {
    const session = open(true);
    try {
      yield* read(session);
    } finally {
      session.close();
    }
  }

  return {
    async describe(sync) {
      const session = open(false);
      return describeRows(session, spec, sync).finally(() => session.close());
    },

    async split(description, chunkRows, scratch) {
      const session = open(true);
      const chunks = await cutChunks(session, spec, description, chunkRows, scratch).finally(() => session.close());
      const rows = sum(chunks.map((chunk) => (chunk.keysOnly ? 0 : chunk.rows)));
      const isLive = typeof chunks[0]?.part !== 'string';
      return { chunks, description: { ...description, rows, isCounted: true, isLive } };
    },

    read({ snapshot: { fields, all, changed, rangeKey: key }, sample }, part, scratch) {
      if (typeof part === 'string') return readArrow(scratch, part);
      const rowBytes = batchBytes(sample) / sample.numRows || 1;
      return inSession((session) =>
        readRange(session, { selection: narrowed(all, changed), key }, fields, part, rowBytes),
      );
    },

    readKeys({ snapshot: { fields, all, rangeKey: key } }, part, column) {
      const field = findField(fields, column, 'The sync');
      return inSession((session) => readKeyRange(session, { selection: all, key }, field, part as Range));
    },

    readByKeys({ snapshot }, column, keys, keyField) {
      const field = findField(snapshot.fields, column, 'The sync');
      if (!canReadByKeys(field, keyField)) return undefined;
      return inSession((session) => readByKeys(session, snapshot, field, keys));
    },

    readByTuples({ snapshot }, columns, tuples) {
      const key = columns.map((column) => findField(snapshot.fields, column, 'The sync'));
      if (!key.every((field) => canReadByKeys(field))) return undefined;
      return inSession((session) => readByTuples(session, snapshot, key, tuples));
    },
  };
}

async function cutChunks(
  session: Session,
  spec: SqlSpec,
  { snapshot, rows, isCounted, sync }: Description<Snapshot>,
  chunkRows: number,
  scratch: Store,
): Promise<Chunk<Part>[]> {
  const { fields, all, changed, rangeKey: key, cutsRanges } = snapshot;
  const selection = narrowed(all, changed);
  if (!cutsRanges && !(await canCutRanges(session, { selection, key }))) {
    const ordered = spec.query ? session.dialect.inQueryOrder(selection, spec.query) : selection;
    return copyToScratch(batchesOf(session.rows(fields, ordered)), chunkRows, scratch);
  }

  // Looking for a border that is not there can make the server walk the whole key in place of the watermark's index.
  const isOneChunk = changed !== undefined && isCounted && rows > 0 && rows <= chunkRows;
  const ranges = isOneChunk ? [{ part: {}, rows }] : await cutRanges(session, { selection, key }, chunkRows);
  if (sync?.scope !== 'changes and keys') return ranges;

  const [every, keyRows] = [{ selection: all, key }, Math.max(chunkRows, KEYS_IN_A_CHUNK)];
  const keys = (await cutDenseRanges(session, every, keyRows)) ?? (await cutRanges(session, every, keyRows));
  return [...ranges, ...keys.map((chunk) => ({ ...chunk, keysOnly: true }))];
}

async function* batchesOf(pieces: AsyncIterable<Piece>): AsyncIterable<RecordBatch> {
  for await (const { batch } of pieces) yield batch;
}
