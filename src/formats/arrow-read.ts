import { type DataType, type Field, type Message, type RecordBatch, type Schema, Vector } from 'apache-arrow';
import type { RecordBatch as BatchHeader } from 'apache-arrow/ipc/metadata/message';
import { CompressedVectorLoader } from 'apache-arrow/visitor/vectorloader';
import { BATCH_BYTES, batchOfFields } from '../data/batches';
import { asBuffer } from '../data/bytes';
import { sum } from '../data/numbers';
import { JobError, messageOf, TransientError } from '../job/errors';
import type { Store, StoredFile } from '../storage/store';
import { buffersOf, checkColumn, MAX_BATCH_BYTES, tooLarge } from './arrow/body';
import { damaged, decodeFooter, decodeMessage } from './arrow/metadata';

const MAGIC = 'ARROW1';
const CONTINUATION = -1;
const MAX_METADATA_BYTES = 64 * 1024 * 1024;
/** Enough for most messages' metadata, so that each takes one request. */
const READ_AHEAD = 4096;

type ReadRange = (start: number, length: number) => Promise<Buffer>;
type Located = { message: Message; bodyStart: number };

/** Opens Arrow's file format, which is also Feather 2, or its stream format, which Hugging Face's datasets use. */
export async function openArrowFile(store: Store, { key, size, version }: StoredFile) {
  async function read(start: number, length: number) {
    if (start < 0 || length < 0 || start + length > size) throw new Error('it is cut short');
    return asBuffer(await store.read(key, { start, end: start + length, version }));
  }

  function fail(error: unknown): never {
    if (error instanceof JobError || error instanceof TransientError || isAbort(error)) throw error;
    throw new JobError(
      'BadData',
      `${store.url(key)} cannot be read as Arrow: ${messageOf(error).slice(0, 200)}. Write it again, or as Parquet.`,
      { cause: error },
    );
  }

  const { schema, messages, rows } = await outline(read, size).catch(fail);
  async function* batches(): AsyncIterable<RecordBatch> {
    try {
      yield* decode(schema, messages, read);
    } catch (error) {
      fail(error);
    }
  }
  return { schema, rows, batches };
}

const isAbort = (error: unknown) => error instanceof Error && /^(AbortError|CancelledFailure)$/.test(error.name);

async function outline(read: ReadRange, size: number) {
  async function messageAt(start: number): Promise<Located | undefined> {
    const head = await read(start, Math.max(4, Math.min(READ_AHEAD, size - start)));
    const prefix = head.readInt32LE() === CONTINUATION ? 8 : 4;
    const length = head.readInt32LE(prefix - 4);
    if (length === 0) return undefined;
    if (length < 0 || length > MAX_METADATA_BYTES) throw damaged();
    const bytes =
      prefix + length <= head.length ? head.subarray(prefix, prefix + length) : read(start + prefix, length);
    const message = decodeMessage(new Uint8Array(await bytes));
    if (message.bodyLength < 0) throw damaged();
    return { message, bodyStart: start + prefix + length };
  }

  const messages: Located[] = [];
  let schema: Schema;
  if ((await read(0, MAGIC.length)).toString() === MAGIC) {
    const tail = await read(size - 4 - MAGIC.length, 4 + MAGIC.length);
    const length = tail.readInt32LE();
    if (tail.toString('latin1', 4) !== MAGIC || length > MAX_METADATA_BYTES) throw new Error('it is cut short');
    const footer = decodeFooter(new Uint8Array(await read(size - tail.length - length, length)));
    for (const start of footer.starts) messages.push((await messageAt(start))!);
    schema = footer.schema;
  } else {
    // Only the mark at its end shows that a stream is whole.
    for (let at = await messageAt(0); at; at = await messageAt(at.bodyStart + at.message.bodyLength)) messages.push(at);
    const first = messages.shift()?.message;
    if (!first?.isSchema()) throw damaged();
    schema = first.header();
  }
  const rows = sum(messages.map(({ message }) => (message.isRecordBatch() ? message.header().length : 0)));
  return { schema, messages, rows };
}

async function* decode(schema: Schema, messages: Located[], read: ReadRange): AsyncIterable<RecordBatch> {
  const dictionaries = new Map<number, Vector>();
  for (const { message, bodyStart } of messages) {
    if (message.bodyLength > MAX_BATCH_BYTES) throw tooLarge();
    const body = await read(bodyStart, message.bodyLength);
    const load = (header: BatchHeader, types: (Field | DataType)[]) => {
      const { nodes, buffers: regions, variadicBufferCounts: counts } = header;
      const buffers = buffersOf(header, body);
      const bytes = sum(buffers.map(({ length }) => length));
      // Only a column of nulls takes less than a bit for a value.
      if (![header, ...nodes].every(({ length }) => length >= 0 && length <= Math.max(8 * bytes, 2 ** 16)))
        throw damaged();
      const loader = new CompressedVectorLoader(buffers, nodes, regions, dictionaries, schema.metadataVersion, counts);
      const columns = loader.visitMany(types);
      for (const data of columns) checkColumn(data, header.length);
      if (columns.some(({ length }) => length !== header.length)) throw damaged();
      return { columns, bytes };
    };

    if (message.isDictionaryBatch()) {
      const { id, isDelta, data } = message.header();
      const entries = new Vector(load(data, [schema.dictionaries.get(id)!]).columns);
      dictionaries.set(id, isDelta ? dictionaries.get(id)!.concat(entries) : entries);
      continue;
    }
    const { columns, bytes } = load((message as Message).header() as BatchHeader, schema.fields);
    const batch = batchOfFields(schema.fields, columns);
    const step = Math.ceil(batch.numRows / Math.max(1, bytes / BATCH_BYTES));
    for (let start = 0; start < batch.numRows; start += step) yield batch.slice(start, start + step);
  }
}
