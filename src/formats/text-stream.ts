import { isAscii } from 'node:buffer';
import { pipeline, Readable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { createGunzip } from 'node:zlib';
import { release } from '../data/bytes';
import { FileDecoder } from '../data/text';
import { JobError, messageOf } from '../job/errors';
import { ByteQueue } from '../storage/byte-queue';
import type { Store, StoredFile } from '../storage/store';
import { refuseOtherKind } from './kinds';
import { MAX_ROW_LENGTH, ROW_LIMIT } from './limits';

const PIECE_BYTES = 256 * 1024;
/** V8 asks the system for fresh pages for each string of over 128 KB. */
const SMALL_PIECE_BYTES = PIECE_BYTES / 4;
/** Rows are converted in blocks of about this much text. */
export const BLOCK_LENGTH = 1024 * 1024;

const GZIP = '1f8b';

/** A row that cannot be parsed. `problem` completes "Line 7 of the file …", and never quotes the row. */
export interface BadLine {
  line: number;
  problem: string;
  text: string;
}

/** What a reader has to tell besides its rows. */
export interface Notes {
  warn(warning: string): void;
  /** Something that was inferred, with its reason. */
  guess(guess: string): void;
}

/** A stretch of a file. */
export interface Block {
  bad: BadLine[];
  /** How much text it took. */
  length: number;
}

/** The text of a file, gzipped or not, in pieces small enough to work through without holding up the event loop. */
export async function* readText(store: Store, file: StoredFile, codePage?: string): AsyncIterable<string> {
  const name = store.url(file.key);
  const remedy = 'Save it as UTF-8, or set `encoding` to its code page, such as windows-1252.';
  const decoder = new FileDecoder(name, { codePage, remedy });
  const queue = new ByteQueue(unpacked(store.stream(file.key, { version: file.version }), name));
  try {
    for (let isHead = true; ; isHead = false) {
      const bytes = await queue.take(PIECE_BYTES);
      if (bytes.length === 0) break;
      // Some DOS tools still end a file with Ctrl-Z.
      if (bytes.length < PIECE_BYTES) yield decoder.decode(bytes).replace(/\cZ$/, '');
      // A file is judged by its head, and its encoding by a whole piece that is not ASCII.
      else if (isHead || !isAscii(bytes)) yield decoder.decode(bytes);
      else {
        for (let at = 0; at < PIECE_BYTES; at += SMALL_PIECE_BYTES) {
          yield decoder.decode(bytes.subarray(at, at + SMALL_PIECE_BYTES));
        }
      }
      const isEndOfRange = bytes.byteOffset + bytes.length === bytes.buffer.byteLength;
      if (isEndOfRange) release(new Uint8Array(bytes.buffer));
      await setImmediate();
    }
    decoder.end();
  } finally {
    await queue.close();
  }
}

async function* unpacked(stream: AsyncIterable<Uint8Array>, name: string): AsyncIterable<Uint8Array> {
  const [head = new Uint8Array(), bytes] = await peek(stream);
  const start = Buffer.from(head.subarray(0, 2)).toString('hex');
  if (start !== GZIP) {
    refuseOtherKind(head, name);
    return yield* bytes;
  }
  try {
    yield* pipeline(Readable.from(bytes, { highWaterMark: 1 }), createGunzip({ chunkSize: PIECE_BYTES }), () => {});
  } catch (error) {
    if (!String((error as NodeJS.ErrnoException).code).startsWith('Z_')) throw error;
    throw new JobError(
      'BadData',
      `${name} is damaged or cut short (gzip: ${messageOf(error)}). Write it again, or remove it.`,
      { cause: error },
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

/** At least one piece's worth of text, by which to judge a file, and the pieces after it. */
export async function takeHead(pieces: AsyncIterable<string>) {
  const iterator = pieces[Symbol.asyncIterator]();
  const rest = { [Symbol.asyncIterator]: () => iterator };
  let text = '';
  while (text.length < PIECE_BYTES) {
    const next = await iterator.next();
    if (next.done) return { text, isWhole: true, rest };
    text += next.value;
  }
  return { text, isWhole: false, rest };
}

export async function* withoutLines(pieces: AsyncIterable<string>, count: number, name: string): AsyncIterable<string> {
  let endedWithReturn = false;
  let skipped = 0;
  for await (const piece of pieces) {
    const lineEnd = /\r\n?|\n/g;
    lineEnd.lastIndex = endedWithReturn && piece.startsWith('\n') ? 1 : 0;
    endedWithReturn = count > 0 && piece.endsWith('\r');
    while (count > 0 && lineEnd.test(piece)) count--;
    endedWithReturn &&= count > 0 || lineEnd.lastIndex === piece.length;
    if (count === 0) yield piece.slice(lineEnd.lastIndex);
    else skipped += piece.length;
    if (skipped > MAX_ROW_LENGTH) throw badLine(name, 1, `starts lines to skip that exceed ${ROW_LIMIT}. Remove them.`);
  }
}

/** `problem` completes "Line 7 of the file …", with the remedy. */
export function badLine(name: string, line: number, problem: string): JobError {
  return new JobError('BadData', `Line ${line} of ${name} ${problem}`);
}
