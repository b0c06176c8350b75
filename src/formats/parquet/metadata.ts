import { crc32 } from 'node:zlib';
import { sum } from '../../data/numbers';
import { encodeStruct, type Struct, ThriftReader } from './thrift';

export const MAGIC = Buffer.from('PAR1');
/** The footer's length and the magic. */
const TRAILER_BYTES = 8;
/** Some writers understate a column's size, so a page up to this size is not held to it. */
const HARMLESS_BYTES = 64 * 1024 * 1024;
/** The footer key in which Arrow's writers keep the types that Parquet cannot express. */
export const ARROW_SCHEMA = 'ARROW:schema';

export const Physical = { int64: 2, int96: 3, float: 4, double: 5, fixed: 7 };
export const Repetition = { required: 0, repeated: 2 };
export const Encoding = { plain: 0, rle: 3, dictionaries: [2, 8] };
export const PageType = { data: 0, dictionary: 2, dataV2: 3 };
export const Codec = { none: 0, snappy: 1 };

const element = {
  type: [1, 'i32', '?'],
  typeLength: [2, 'i32', '?'],
  repetition: [3, 'i32', '?'],
  name: [4, 'string'],
  children: [5, 'i32', '?'],
  convertedType: [6, 'i32', '?'],
  scale: [7, 'i32', '?'],
  precision: [8, 'i32', '?'],
  fieldId: [9, 'i32', '?'],
  logicalType: [10, 'raw', '?'],
} as const;

const chunk = {
  type: [1, 'i32'],
  encodings: [2, ['i32']],
  path: [3, ['string']],
  codec: [4, 'i32'],
  values: [5, 'i64'],
  uncompressedBytes: [6, 'i64'],
  bytes: [7, 'i64'],
  dataOffset: [9, 'i64'],
  dictionaryOffset: [11, 'i64', '?'],
} as const;

const rowGroup = {
  columns: [1, [{ fileOffset: [2, 'i64', '?'], chunk: [3, chunk] }]],
  bytes: [2, 'i64'],
  rows: [3, 'i64'],
} as const;

const footer = {
  version: [1, 'i32'],
  schema: [2, [element]],
  rows: [3, 'i64'],
  rowGroups: [4, [rowGroup]],
  keys: [5, [{ key: [1, 'string'], value: [2, 'string', '?'] }], '?'],
  createdBy: [6, 'string', '?'],
} as const;

const pageV2 = {
  values: [1, 'i32'],
  nulls: [2, 'i32'],
  rows: [3, 'i32'],
  encoding: [4, 'i32'],
  definitionBytes: [5, 'i32'],
  repetitionBytes: [6, 'i32'],
} as const;

export const pageHeader = {
  type: [1, 'i32'],
  uncompressedBytes: [2, 'i32'],
  bytes: [3, 'i32'],
  crc: [4, 'i32', '?'],
  v1: [5, { values: [1, 'i32'], encoding: [2, 'i32'], definitions: [3, 'i32'], repetitions: [4, 'i32'] }, '?'],
  dictionary: [7, { values: [1, 'i32'] }, '?'],
  v2: [8, pageV2, '?'],
} as const;

export type SchemaElement = Struct<typeof element>;
/** One leaf column's part of a row group. */
export type ColumnChunk = Struct<typeof chunk>;
export type RowGroup = Struct<typeof rowGroup>;
export type Footer = Struct<typeof footer>;
export type PageHeader = Struct<typeof pageHeader>;
/** What a footer says besides where the rows are. */
export type Outline = Pick<Footer, 'schema' | 'keys' | 'createdBy'>;

export function footerLength(tail: Uint8Array): number {
  const trailer = Buffer.from(tail.subarray(-TRAILER_BYTES));
  if (trailer.toString('latin1', 4) === 'PARE') throw new Error('it is encrypted');
  if (!trailer.subarray(4).equals(MAGIC)) throw new Error('it does not end as Parquet does, so it may be cut short');
  return trailer.readUInt32LE() + TRAILER_BYTES;
}

/** `tail` is the end of a file, with at least its whole footer. */
export function decodeFooter(tail: Uint8Array): Footer {
  return new ThriftReader(tail.subarray(-footerLength(tail))).struct(footer);
}

export function chunkStart({ dataOffset, dictionaryOffset }: ColumnChunk): number {
  return dictionaryOffset && (dictionaryOffset < dataOffset || dataOffset === 0) ? dictionaryOffset : dataOffset;
}

export function* pageHeaders(pages: Uint8Array): Iterable<PageHeader> {
  for (const reader = new ThriftReader(pages); !reader.isDone; ) {
    const header = reader.struct(pageHeader);
    reader.take(header.bytes);
    yield header;
  }
}

/** Spark gives each page a checksum, which parquet-wasm ignores and this checks. Node has CRC-32 from 20.15. */
export function* eachPage(pages: Uint8Array): Iterable<{ header: PageHeader; body: Uint8Array }> {
  for (const reader = new ThriftReader(pages); !reader.isDone; ) {
    const header = reader.struct(pageHeader);
    const body = reader.take(header.bytes);
    const isDamaged = header.crc !== undefined && crc32 && (crc32(body) | 0) !== header.crc;
    if (isDamaged) throw new Error('a page fails its checksum');
    yield { header, body };
  }
}

/** The decoder allocates whatever a page's header asks for, so the header must agree with the footer. */
export function checkPageSizes(header: PageHeader, chunk: ColumnChunk): void {
  const { uncompressedBytes, dictionary, v1, v2 } = header;
  const isWithin = (count: number, most: number) => count >= 0 && count <= most;
  const isSound =
    isWithin(uncompressedBytes, Math.max(chunk.uncompressedBytes, HARMLESS_BYTES)) &&
    isWithin(dictionary?.values ?? 0, 8 * uncompressedBytes) &&
    // An empty page may stand for rows that are skipped.
    (header.bytes === 0 || isWithin((v1 ?? v2)?.values ?? 0, chunk.values));
  if (!isSound) throw new Error(`a page of the column "${chunk.path[0]}" claims an impossible size`);
}

export interface LoadedColumn {
  chunk: ColumnChunk;
  pages: Uint8Array[];
}

/** A row group in memory. */
export interface LoadedGroup {
  rows: number;
  /** One for each leaf. */
  columns: LoadedColumn[];
}

/** Lays the pages of row groups one after another, as they will be in a file, and then gives its footer. */
export class FileLayout {
  private readonly rowGroups: RowGroup[] = [];
  private size = MAGIC.length;

  add({ rows, columns }: LoadedGroup): Uint8Array[] {
    const start = this.size;
    const placed = columns.map(({ chunk, pages }) => {
      const [dataOffset, bytes] = [this.size, sum(pages.map((page) => page.length))];
      this.size += bytes;
      const uncompressedBytes = chunk.codec === Codec.none ? bytes : chunk.uncompressedBytes;
      return { fileOffset: 0, chunk: { ...chunk, dataOffset, dictionaryOffset: undefined, bytes, uncompressedBytes } };
    });
    this.rowGroups.push({ rows, bytes: this.size - start, columns: placed });
    return columns.flatMap(({ pages }) => pages);
  }

  footer(outline: Outline): Uint8Array {
    const rows = sum(this.rowGroups.map((group) => group.rows));
    const bytes = encodeStruct(footer, { ...outline, version: 1, rows, rowGroups: this.rowGroups });
    const length = Buffer.alloc(4);
    length.writeUInt32LE(bytes.length);
    return Buffer.concat([bytes, length, MAGIC]);
  }
}

/** A whole Parquet file, in a buffer of its own. */
export function assembleFile(outline: Outline, groups: LoadedGroup[]): Uint8Array<ArrayBuffer> {
  const layout = new FileLayout();
  const pieces = [MAGIC, ...groups.flatMap((group) => layout.add(group)), layout.footer(outline)];
  const file = Buffer.allocUnsafeSlow(sum(pieces.map((piece) => piece.length)));
  let at = 0;
  for (const piece of pieces) {
    file.set(piece, at);
    at += piece.length;
  }
  return file;
}

/** A column that holds values, at the end of a path through the schema. */
export interface Leaf {
  /** Its position in each row group. */
  index: number;
  element: SchemaElement;
  maxRepetition: number;
  maxDefinition: number;
}

/** A top-level column. */
export interface SchemaField {
  name: string;
  elements: SchemaElement[];
  leaves: Leaf[];
}

/** The schema is a tree, written depth first. */
export function fieldsOf(schema: SchemaElement[]): SchemaField[] {
  let at = 1;
  let index = 0;

  function leavesBelow(repetitions: number, definitions: number): Leaf[] {
    const element = schema[at++];
    if (!element) throw new Error('its schema is incomplete');
    const maxRepetition = repetitions + Number(element.repetition === Repetition.repeated);
    const maxDefinition = definitions + Number(element.repetition !== Repetition.required);
    if (!element.children && element.type !== undefined) {
      return [{ index: index++, element, maxRepetition, maxDefinition }];
    }
    const leaves: Leaf[] = [];
    for (let child = 0; child < (element.children ?? 0); child++)
      leaves.push(...leavesBelow(maxRepetition, maxDefinition));
    return leaves;
  }

  const fields: SchemaField[] = [];
  while (fields.length < (schema[0]?.children ?? 0)) {
    const start = at;
    const leaves = leavesBelow(0, 0);
    fields.push({ name: schema[start]!.name, elements: schema.slice(start, at), leaves });
  }
  return fields;
}
