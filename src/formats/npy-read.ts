import { type Data, makeData } from 'apache-arrow';
import { listData, offsetsOf } from '../data/build';
import { asBuffer } from '../data/bytes';
import { arrowType } from '../data/columns';
import { halvesToFloats } from '../data/half';
import { JobError } from '../job/errors';
import type { Store, StoredFile } from '../storage/store';
import { mapAhead } from '../util/map-ahead';
import { MAX_ROW_LENGTH, ROW_LIMIT } from './limits';

const MAGIC = '\x93NUMPY';
/** NumPy itself refuses longer headers. */
const MAX_HEADER_BYTES = 10_000;
const COLUMNS_AHEAD = 16;
const SWAPS = { 2: 'swap16', 4: 'swap32', 8: 'swap64' } as const;
/** How the bytes of each dtype become floats. */
const DTYPES: Record<string, (buffer: ArrayBuffer) => Float32Array | Float64Array> = {
  f2: (buffer) => halvesToFloats('Float16Vector', new Uint16Array(buffer)),
  f4: (buffer) => new Float32Array(buffer),
  f8: (buffer) => new Float64Array(buffer),
  i1: (buffer) => new Float32Array(new Int8Array(buffer)),
  u1: (buffer) => new Float32Array(new Uint8Array(buffer)),
  i2: (buffer) => new Float32Array(new Int16Array(buffer)),
  u2: (buffer) => new Float32Array(new Uint16Array(buffer)),
};

export interface NpyFile {
  rows: number;
  dim: number;
  elementType: 'Float' | 'Double';
  rowBytes: number;
  /** Rows `start` to `end`, as a column of lists. */
  read(start: number, end: number): Promise<Data>;
}

/** Opens a matrix that `numpy.save` wrote, with a vector in each row. */
export async function openNpy(store: Store, { key, size, version }: StoredFile): Promise<NpyFile> {
  const range = (start: number, length: number) => store.read(key, { start, end: start + length, version });
  const fail = (problem: string) => new JobError('BadData', `${store.url(key)} ${problem}`);
  const header = parseHeader(asBuffer(await range(0, MAX_HEADER_BYTES)));
  if (!header) throw fail('is not a NumPy array, or its header is damaged. Write it again with `numpy.save`.');
  const { start, dtype, shape, isBigEndian, isByColumn } = header;

  const toFloats = Object.hasOwn(DTYPES, dtype) ? DTYPES[dtype] : undefined;
  if (!toFloats) {
    const array = dtype.startsWith('O') ? 'numpy.stack(array)' : 'array';
    throw fail(`holds neither floats nor 8- or 16-bit integers. Save \`${array}.astype("float32")\` in its place.`);
  }
  // One text at a time through a model gives the shape (rows, 1, dim).
  const [rows = 0, dim = 0, ...more] = shape.length === 3 && shape[1] === 1 ? shape.toSpliced(1, 1) : shape;
  if (dim === 0 || more.length > 0) {
    throw fail(
      `has the shape (${shape.join(', ')}), and not (rows, dimensions). Save \`array.reshape(-1, ${shape.at(-1) || 'dimensions'})\` in its place.`,
    );
  }
  const itemBytes = Number(dtype[1]) as 1 | keyof typeof SWAPS;
  const rowBytes = dim * itemBytes;
  if (rowBytes > MAX_ROW_LENGTH) throw fail(`has rows larger than ${ROW_LIMIT}. Save it with a vector in each row.`);
  if (size !== start + rows * rowBytes) {
    throw fail(
      `has ${size} bytes, but its shape needs ${start + rows * rowBytes}. It is cut short, or holds several arrays: write it again with one \`numpy.save\`.`,
    );
  }

  async function floats(first: number, count: number) {
    // Copied, because typed arrays must be aligned.
    const { buffer } = new Uint8Array(await range(start + first * itemBytes, count * itemBytes));
    if (isBigEndian && itemBytes !== 1) Buffer.from(buffer)[SWAPS[itemBytes]]();
    return toFloats!(buffer);
  }

  async function transposed(first: number, count: number) {
    const values = new (dtype === 'f8' ? Float64Array : Float32Array)(count * dim);
    const read = async (column: number) => ({ column, numbers: await floats(column * rows + first, count) });
    for await (const { column, numbers } of mapAhead(Array(dim).keys(), read, COLUMNS_AHEAD)) {
      for (let row = 0; row < count; row++) values[row * dim + column] = numbers[row]!;
    }
    return values;
  }

  const elementType = dtype === 'f8' ? 'Double' : 'Float';
  return {
    rows,
    dim,
    elementType,
    rowBytes,
    async read(first, end) {
      const count = end - first;
      const data = await (isByColumn ? transposed(first, count) : floats(first * dim, count * dim));
      const child = makeData({ type: arrowType({ type: elementType }), length: data.length, data } as never);
      return listData(
        offsetsOf(count, () => dim),
        child,
      );
    },
  };
}

/** The header is a Python literal: `{'descr': '<f4', 'fortran_order': False, 'shape': (3, 4), }`. */
function parseHeader(head: Buffer) {
  if (head.length < 12 || head.toString('latin1', 0, MAGIC.length) !== MAGIC) return undefined;
  const start = head[6] === 1 ? 10 + head.readUInt16LE(8) : 12 + head.readUInt32LE(8);
  const text = head.toString('latin1', 10, start);
  const [, byteOrder, dtype = ''] = /'descr':\s*'([<>|=])(\w+)'/.exec(text) ?? [];
  const order = /'fortran_order':\s*(True|False)/.exec(text)?.[1];
  const shape = /'shape':\s*\(([\d\s,L]*)\)/.exec(text)?.[1];
  if (order === undefined || shape === undefined) return undefined;
  const sizes = (shape.match(/\d+/g) ?? []).map(Number);
  return { start, dtype, shape: sizes, isBigEndian: byteOrder === '>', isByColumn: order === 'True' };
}
