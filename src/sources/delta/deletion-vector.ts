import { JobError } from '../../job/errors';
import type { DeletionVector } from './actions';
import type { TableFolder } from './folder';
import { decodeRoaring, type RowSet } from './roaring';

const Z85 = '0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#';
const Z85_UUID_LENGTH = 20;

// zlib.crc32 needs Node 20.15.
const CRC_TABLE = Uint32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? 0xedb88320 ^ (crc >>> 1) : crc >>> 1;
  return crc;
});

/** The positions of the deleted rows in `file`, which has `rows` rows. */
export async function readDeletedRows(
  folder: TableFolder,
  vector: DeletionVector,
  file: string,
  rows: number,
): Promise<RowSet> {
  let place = 'in the log';
  try {
    let bitmap: Uint8Array;
    if (vector.storageType === 'i') {
      bitmap = decodeZ85(vector.pathOrInlineDv).subarray(0, vector.sizeInBytes);
    } else {
      const { key } = await folder.find(pathOf(vector));
      const start = vector.offset ?? 1;
      place = folder.root.url(key);
      bitmap = unframe(await folder.root.read(key, { start, end: start + vector.sizeInBytes + 8 }), vector.sizeInBytes);
    }
    const deleted = decodeRoaring(bitmap, rows);
    if (deleted.size !== vector.cardinality) {
      throw new RangeError(`it names ${deleted.size} rows, and the log says ${vector.cardinality}`);
    }
    return deleted;
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw new JobError(
      'BadData',
      `The deletion vector of ${file} (${place}) is damaged: ${error.message}. Restore it, or choose an earlier \`version\`.`,
    );
  }
}

/** As a URI, like every path in the log. */
function pathOf({ storageType, pathOrInlineDv: text }: DeletionVector): string {
  if (storageType === 'p') return text;
  if (storageType !== 'u') throw new RangeError(`"${storageType}" is no storage type`);
  const hex = decodeZ85(text.slice(-Z85_UUID_LENGTH)).toString('hex');
  const name = `deletion_vector_${hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')}.bin`;
  const prefix = text.slice(0, -Z85_UUID_LENGTH);
  return prefix ? `${encodeURI(prefix)}/${name}` : name;
}

/** In a file, the bitmap lies between its size and its CRC-32, both big-endian. */
function unframe(frame: Uint8Array, size: number): Uint8Array {
  const view = new DataView(frame.buffer, frame.byteOffset, frame.length);
  if (frame.length !== size + 8 || view.getUint32(0) !== size) throw new RangeError('its size is wrong');
  const bitmap = frame.subarray(4, 4 + size);
  const crc = ~bitmap.reduce((sum, byte) => CRC_TABLE[(sum ^ byte) & 0xff]! ^ (sum >>> 8), -1) >>> 0;
  if (crc !== view.getUint32(4 + size)) throw new RangeError('its checksum is wrong');
  return bitmap;
}

/** Spark pads the bytes to whole words. Rust's writers shorten the last word instead, by one `#` for each byte. */
function decodeZ85(text: string): Buffer {
  const words = (text.match(/.{1,5}/gs) ?? []).map((word) => {
    const digits = Array.from(word.replace(/^#{1,3}/, ''), (character) => Z85.indexOf(character));
    const value = digits.reduce((sum, digit) => sum * 85 + digit, 0);
    const length = digits.length - 1;
    if (word.length < 5 || digits.includes(-1) || value >= 256 ** length) throw new RangeError('it is not Z85 text');
    const bytes = Buffer.alloc(length);
    bytes.writeUIntBE(value, 0, length);
    return bytes;
  });
  return Buffer.concat(words);
}
