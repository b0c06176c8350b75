import { createHash } from 'node:crypto';
import { asBuffer } from '../data/bytes';
import { JobError } from '../job/errors';
import type { Store } from '../storage/store';

/**
 * The form of every file that we keep for ourselves: "TMLV", the length of a JSON header (uint32, little-endian),
 * its checksum (8 characters), the header, then binary sections. Each starts at a multiple of 8, and can be read and
 * checked by itself.
 */
export interface BundleFormat {
  kind: string;
  version: number;
}

export interface Bundle<Meta> {
  meta: Meta;
  sections: Uint8Array[];
}

interface Header<Meta> extends BundleFormat {
  meta: Meta;
  sections: [length: number, checksum: string][];
}

const MAGIC = 'TMLV';
const CHECKSUM_AT = 8;
const PREFIX_BYTES = 16;
const FIRST_READ_BYTES = 32 * 1024;

const padded = (length: number) => Math.ceil(length / 8) * 8;
const checksum = (bytes: Uint8Array) => createHash('sha1').update(bytes).digest('base64url').slice(0, 8);

export function packBundle(format: BundleFormat, meta: unknown, views: ArrayBufferView[] = []): Uint8Array {
  const sections = views.map(asBuffer);
  const header = Buffer.from(
    JSON.stringify({ ...format, meta, sections: sections.map((bytes) => [bytes.length, checksum(bytes)]) }),
  );
  const file = Buffer.alloc([header, ...sections].reduce((sum, bytes) => sum + padded(bytes.length), PREFIX_BYTES));
  file.write(MAGIC);
  file.writeUInt32LE(header.length, MAGIC.length);
  file.write(checksum(header), CHECKSUM_AT);
  let at = PREFIX_BYTES;
  for (const bytes of [header, ...sections]) at += padded(bytes.copy(file, at));
  return file;
}

/** The sections are aligned views of `file`, so typed arrays can be laid over them. `name` is for errors. */
export function unpackBundle<Meta>(
  format: BundleFormat,
  file: Uint8Array,
  name = `A ${format.kind} file`,
): Bundle<Meta> {
  const bytes = file.byteOffset % 8 === 0 ? file : new Uint8Array(file);
  const { meta, ranges } = parseHeader<Meta>(format, bytes, name);
  return { meta, sections: ranges.map((range) => checked(bytes.subarray(range.start, range.end), range.sum, name)) };
}

export async function readBundle<Meta>(format: BundleFormat, store: Store, key: string): Promise<Bundle<Meta>> {
  return unpackBundle(format, await store.read(key), store.url(key));
}

/** The bytes of the bundle whose header is in `head`, for a file that goes on after it. */
export function bundleLength(format: BundleFormat, head: Uint8Array, name: string): number {
  return padded(parseHeader(format, head, name).ranges.at(-1)?.end ?? headerEnd(head, name));
}

export interface OpenBundle<Meta> {
  meta: Meta;
  section(index: number): Promise<Uint8Array>;
  /** All of them, in one read. */
  sections(): Promise<Uint8Array[]>;
}

/** Reads the header alone, and each section when asked for it. */
export async function openBundle<Meta>(format: BundleFormat, store: Store, key: string): Promise<OpenBundle<Meta>> {
  const name = store.url(key);
  let head = await store.read(key, { start: 0, end: FIRST_READ_BYTES });
  const end = headerEnd(head, name);
  if (end > head.length) head = await store.read(key, { start: 0, end });
  const { meta, ranges } = parseHeader<Meta>(format, head, name);
  return {
    meta,
    sections: async () => (await readBundle(format, store, key)).sections,
    async section(index) {
      const { start, end, sum } = ranges[index]!;
      const isAtHand = end <= head.length || start === end;
      return checked(isAtHand ? head.subarray(start, end) : await store.read(key, { start, end }), sum, name);
    },
  };
}

function headerEnd(bytes: Uint8Array, name: string): number {
  const buffer = asBuffer(bytes);
  if (buffer.length < PREFIX_BYTES || buffer.toString('latin1', 0, MAGIC.length) !== MAGIC) throw new DamagedFile(name);
  return PREFIX_BYTES + buffer.readUInt32LE(MAGIC.length);
}

function parseHeader<Meta>(format: BundleFormat, bytes: Uint8Array, name: string) {
  const end = headerEnd(bytes, name);
  const buffer = asBuffer(bytes);
  checked(buffer.subarray(PREFIX_BYTES, end), buffer.toString('latin1', CHECKSUM_AT, PREFIX_BYTES), name);
  // Zeros pass for an empty header with its checksum.
  if (Math.min(end, buffer.length) === PREFIX_BYTES) throw new DamagedFile(name);
  const header: Header<Meta> = JSON.parse(buffer.toString('utf8', PREFIX_BYTES, end));
  if (header.kind !== format.kind) throw new DamagedFile(name);
  if (header.version > format.version) {
    throw new JobError(
      'Refused',
      `${name} has format version ${header.version}, and this worker reads up to ${format.version}. ` +
        'Upgrade temporal-milvus on every worker.',
    );
  }
  let next = padded(end);
  const ranges = header.sections.map(([length, sum]) => {
    const start = next;
    next += padded(length);
    return { start, end: start + length, sum };
  });
  return { meta: header.meta, ranges };
}

function checked(section: Uint8Array, sum: string, name: string): Uint8Array {
  if (checksum(section) !== sum) throw new DamagedFile(name);
  return section;
}

export class DamagedFile extends JobError {
  constructor(readonly url: string) {
    super('BadData', `${url} is damaged or cut short. Restore it, or run the job again from the start.`);
  }
}
