import { type Data, DataType, makeData } from 'apache-arrow';
import { asBuffer, release, viewAs } from '../../data/bytes';
import { disposable } from '../../data/disposal';
import { eachRun, LENGTH_BYTES, MAX_WIDTH, widthOf } from './levels';
import { Codec, Encoding, eachPage, type Leaf, type LoadedColumn, PageType, Physical } from './metadata';
import { unsnap } from './snappy';

/** More than a piece can honestly hold. */
const MAX_BYTES = 2 ** 28;

/** Lists of floats, some of the first and last of which may belong to other pieces. */
interface Lists {
  values: Float32Array | Float64Array;
  offsets: number[];
  /** The rows that a filler page claims, which come before the first list. */
  absent: number;
}

/**
 * Reads rows `start` to `end` of a column of vectors, without parquet-wasm, which handles each number by itself.
 * It gives undefined, and so leaves the column to parquet-wasm, unless every row is a full list of floats in the usual
 * encodings.
 */
export function readVectors(
  type: DataType,
  leaf: Leaf,
  columns: LoadedColumn[],
  start: number,
  end: number,
): Data | undefined {
  const isList = DataType.isList(type) || DataType.isFixedSizeList(type);
  if (!isList || !DataType.isFloat(type.valueType) || leaf.maxRepetition !== 1) return undefined;
  const lists = readLists(leaf, columns);
  if (!lists) return undefined;
  // Only a window, which never starts at 0, may hold rows to spare.
  const spare = lists.absent + lists.offsets.length - 1 - end;
  if (start < lists.absent || spare < 0 || (start === 0 && spare > 0)) return undefined;

  const offsets = lists.offsets.slice(start - lists.absent, end - lists.absent + 1);
  const valueOffsets = Int32Array.from(offsets, (offset) => offset - offsets[0]!);
  if (DataType.isFixedSizeList(type) && valueOffsets.some((at, row) => at !== row * type.listSize)) return undefined;
  const data = lists.values.subarray(offsets[0], offsets.at(-1));
  const child = makeData({ type: type.valueType, length: data.length, data });
  return disposable(makeData({ type, length: end - start, valueOffsets, child } as never));
}

function readLists(leaf: Leaf, columns: LoadedColumn[]): Lists | undefined {
  const Floats = { [Physical.float]: Float32Array, [Physical.double]: Float64Array }[leaf.element.type!];
  const isReadable = ({ chunk }: LoadedColumn) => chunk.codec === Codec.none || chunk.codec === Codec.snappy;
  if (!Floats || !columns.every(isReadable)) return undefined;
  const pages = columns.flatMap(({ chunk, pages }) =>
    pages.flatMap((bytes) => [...eachPage(bytes)]).map((page) => ({ ...page, codec: chunk.codec })),
  );
  const size = Floats.BYTES_PER_ELEMENT;
  const count = pages.reduce((sum, { header }) => sum + (header.v1?.values ?? 0), 0);
  const largest = pages.reduce((most, { header }) => Math.max(most, header.uncompressedBytes), 0);
  if (!(count >= 0 && count * size < MAX_BYTES && largest < MAX_BYTES)) return undefined;

  const bytes = Buffer.allocUnsafeSlow(count * size);
  const lists: Lists = { values: viewAs(Floats as Float32ArrayConstructor, bytes), offsets: [], absent: 0 };
  const scratch = Buffer.allocUnsafeSlow(largest);
  let dictionary: Uint8Array = new Uint8Array();
  let filled = 0;
  for (const { header, body, codec } of pages) {
    if (header.v2 && body.length === 0 && filled === 0) {
      lists.absent += header.v2.rows;
      continue;
    }
    const isDictionary = header.type === PageType.dictionary;
    if (!isDictionary && !(header.v1?.repetitions === Encoding.rle && header.v1.definitions === Encoding.rle)) {
      return undefined;
    }
    const content = codec === Codec.none ? body : unsnap(body, scratch.subarray(0, header.uncompressedBytes));
    if (isDictionary) {
      dictionary = new Uint8Array(content);
      continue;
    }

    const { values, encoding } = header.v1!;
    const [repetitions, rest] = splitLevels(content);
    const [definitions, encoded] = splitLevels(rest);
    let isFull = values >= 0;
    eachRun(definitions, widthOf(leaf.maxDefinition), values, (level) => {
      isFull &&= level === leaf.maxDefinition;
    });
    if (!isFull) return undefined;
    eachRun(repetitions, 1, values, (level, at, length) => {
      // The rest of an earlier row counts as a row, as it does for parquet-wasm.
      const starts = level === 0 ? length : Number(filled + at === 0);
      for (let row = 0; row < starts; row++) lists.offsets.push(filled + at + row);
    });

    const out = bytes.subarray(filled * size, (filled + values) * size);
    if (encoding === Encoding.plain && encoded.length === out.length) out.set(encoded);
    else if (!Encoding.dictionaries.includes(encoding) || !lookUp(encoded, dictionary, size, out)) return undefined;
    filled += values;
  }
  lists.offsets.push(filled);
  release(scratch);
  return lists;
}

function splitLevels(content: Uint8Array): [levels: Uint8Array, rest: Uint8Array] {
  const end = LENGTH_BYTES + asBuffer(content).readUInt32LE();
  return [content.subarray(LENGTH_BYTES, end), content.subarray(end)];
}

/** Fills `out` from the dictionary, by whole words so that every bit is kept. False if an index is out of its range. */
function lookUp(indices: Uint8Array, dictionary: Uint8Array, size: number, out: Uint8Array): boolean {
  const width = indices[0]!;
  if (!(width <= MAX_WIDTH) || dictionary.length % size !== 0) return false;
  const [from, to, words] = [viewAs(Int32Array, dictionary), viewAs(Int32Array, out), size / 4];
  let isSound = true;
  eachRun(indices.subarray(1), width, out.length / size, (index, start, length) => {
    isSound &&= index >= 0 && index * words < from.length;
    for (let at = 0; at < length * words; at++) to[start * words + at] = from[index * words + (at & (words - 1))]!;
  });
  return isSound;
}
