import { pipeline, Readable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { createGunzip } from 'node:zlib';
import type { RecordBatch } from 'apache-arrow';
import type { Column } from '../data/columns';
import { FileDecoder } from '../data/text';
import { JobError, messageOf } from '../job/errors';
import { ByteQueue } from '../storage/byte-queue';
import type { Store, StoredFile } from '../storage/store';

const PIECE_BYTES = 256 * 1024;
/** The text of one row may be this long. */
export const MAX_ROW_LENGTH = 32 * 1024 * 1024;
/** Rows are converted in blocks of about this much text. */
export const BLOCK_LENGTH = 1024 * 1024;

const GZIP = '1f8b';
const OTHER_KINDS = {
  '504b0304': 'a zip archive or an Excel workbook',
  d0cf11e0: 'an Excel workbook',
  '28b52ffd': 'compressed with Zstandard',
  fd377a58: 'compressed with xz',
  '425a6839': 'compressed with bzip2',
  '50415231': 'Parquet',
};

/** Some rows of a text file, with the columns that they alone show. */
export interface TextBlock {
  batch: RecordBatch;
  columns: Column[];
  /** How much text they took. */
  length: number;
}

/** The text of a file, gzipped or not, in pieces small enough to work through without holding up the event loop. */
export async function* readText(store: Store, file: StoredFile, codePage?: string): AsyncIterable<string> {
  const name = store.url(file.key);
  const remedy = 'Save it as UTF-8, or set `encoding` to its code page, such as windows-1252.';
  const decoder = new FileDecoder(name, { codePage, remedy });
  const queue = new ByteQueue(unpacked(store.stream(file.key, { version: file.version }), name));
  try {
    for (let bytes = await queue.take(PIECE_BYTES); bytes.length > 0; bytes = await queue.take(PIECE_BYTES)) {
      const text = decoder.decode(bytes);
      // Some DOS tools still end a file with Ctrl-Z.
      yield bytes.length < PIECE_BYTES ? text.replace(/\cZ$/, '') : text;
      await setImmediate();
    }
    decoder.end();
  } finally {
    await queue.close();
  }
}

async function* unpacked(stream: AsyncIterable<Uint8Array>, name: string): AsyncIterable<Uint8Array> {
  const [head = new Uint8Array(), bytes] = await peek(stream);
  const start = Buffer.from(head.subarray(0, 4)).toString('hex');
  const kind = OTHER_KINDS[start as keyof typeof OTHER_KINDS];
  if (kind) throw new JobError('BadData', `${name} is ${kind}, not text. Save it as CSV or JSON, plain or gzipped.`);
  if (!start.startsWith(GZIP)) return yield* bytes;
  try {
    yield* pipeline(Readable.from(bytes, { highWaterMark: 1 }), createGunzip({ chunkSize: PIECE_BYTES }), () => {});
  } catch (error) {
    if (!String((error as NodeJS.ErrnoException).code).startsWith('Z_')) throw error;
    throw new JobError(
      'BadData',
      `${name} is damaged or cut short (gzip: ${messageOf(error)}). Write it again, or remove it.`,
    );
  }
}

/** The first item, and then all of them. */
export async function peek<Item>(items: AsyncIterable<Item>): Promise<[Item | undefined, AsyncIterable<Item>]> {
  const rest = items[Symbol.asyncIterator]();
  const first = await rest.next();
  async function* all() {
    if (first.done) return;
    yield first.value;
    yield* { [Symbol.asyncIterator]: () => rest };
  }
  return [first.done ? undefined : first.value, all()];
}

/** `problem` completes "Line 7 of the file …", with the remedy. */
export function badLine(name: string, line: number, problem: string): JobError {
  return new JobError('BadData', `Line ${line} of ${name} ${problem}`);
}
