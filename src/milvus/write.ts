import type { RecordBatch } from 'apache-arrow';
import { cutByBytes, dataOf, sliceRows } from '../data/batches';
import type { Column } from '../data/columns';
import { MilvusOutage } from '../job/outages';
import type { Milvus } from './client';
import { keyListFilter, keysFilter } from './filters';
import { Code, hasCode } from './status';
import { callPatiently } from './wait';
import { nested } from './wire/bytes';
import { encodeField } from './wire/encode';

/** Just under the 5 MB at which Milvus cuts a request up again for its log. */
const REQUEST_BYTES = 4.5 * 1024 * 1024;
/** The server works on one while the next is on its way. */
const IN_FLIGHT = 2;
const KEYS_PER_DELETE = 4096;
/** `fields_data`, in both `UpsertRequest` and `InsertRequest`. */
const FIELDS_DATA = 5;

interface WriteReply {
  insertCnt: string;
  upsertCnt: string;
  errIndex: number[];
}

interface Target {
  name: string;
  /** As `describeCollection` gives them. */
  fields: Column[];
}

export interface WriteOptions {
  partition?: string;
  /** `partial` is an upsert that leaves the fields outside `target` as they are. `insert` checks no key. */
  as?: 'partial' | 'insert';
}

/**
 * Upserts every row or throws, and leaves no request in flight either way. Parts of the batch may land in any order,
 * so it must not repeat a key.
 */
export async function writeRows(milvus: Milvus, target: Target, batch: RecordBatch, options: WriteOptions = {}) {
  // The senders share one generator, which a failure in either of them closes.
  const pieces = cutByBytes(batch, REQUEST_BYTES);
  const senders = Array.from({ length: IN_FLIGHT }, async () => {
    for (const piece of pieces) await writePiece(milvus, target, piece, options);
  });
  await Promise.allSettled(senders);
  await Promise.all(senders);
}

export function upsert(milvus: Milvus, target: Target, batch: RecordBatch, partition?: string): Promise<void> {
  return writeRows(milvus, target, batch, { partition });
}

async function writePiece(milvus: Milvus, target: Target, piece: RecordBatch, options: WriteOptions): Promise<void> {
  const isInsert = options.as === 'insert';
  const { numRows } = piece;
  const request = {
    collectionName: target.name,
    partitionName: options.partition,
    numRows,
    ...(options.as === 'partial' && { partialUpdate: true }),
  };
  const encoded = target.fields.flatMap((field) =>
    nested(FIELDS_DATA, ...encodeField(field, dataOf(piece, field.name))),
  );
  try {
    const reply = await callPatiently<WriteReply>(milvus, isInsert ? 'Insert' : 'Upsert', request, { encoded });
    const acknowledged = Number(isInsert ? reply.insertCnt : reply.upsertCnt);
    if (acknowledged !== numRows || reply.errIndex.length > 0) {
      const written = Math.min(acknowledged, numRows - reply.errIndex.length);
      throw new MilvusOutage(`Milvus acknowledged ${written} of ${numRows} rows sent to "${target.name}".`);
    }
  } catch (error) {
    if (!hasCode(error, Code.tooLarge) || numRows === 1) throw error;
    const half = numRows >> 1;
    await writePiece(milvus, target, sliceRows(piece, 0, half), options);
    await writePiece(milvus, target, sliceRows(piece, half, numRows), options);
  }
}

/** Deletes from every partition. Keys that are not there are no error. */
export async function deleteKeys(milvus: Milvus, name: string, key: Column, keys: string[]): Promise<void> {
  const filterOf = (await milvus.server()).kind === 'lite' ? keysFilter : keyListFilter;
  for (let start = 0; start < keys.length; start += KEYS_PER_DELETE) {
    const expr = filterOf(key, keys.slice(start, start + KEYS_PER_DELETE));
    await callPatiently(milvus, 'Delete', { collectionName: name, expr, consistencyLevel: 'Strong' });
  }
}
