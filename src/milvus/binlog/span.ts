import type { Data, RecordBatch } from 'apache-arrow';
import { dataFromValues, dataOf, entriesOf, makeBatch, nullData, sliceRows, take } from '../../data/batches';
import { type Column, DYNAMIC_COLUMN } from '../../data/columns';
import { JobError } from '../../job/errors';
import type { Store } from '../../storage/store';
import { mapAhead } from '../../util/map-ahead';
import { damagedBinlog } from './envelope';
import { type ColumnGroup, fieldIdsOf, type LogFile, openLog, rowsOf, type Segment } from './segments';
import { storedValues } from './values';

/** Some consecutive rows of a segment, and the files that hold them. Plain JSON. */
export interface Span {
  segment: Segment;
  start: number;
  end: number;
  groups: ColumnGroup[];
}

export interface StoredField {
  id: string;
  column: Column;
}

export function spanOf(segment: Segment, groups: ColumnGroup[], start: number, end: number): Span {
  const overlaps = (file: LogFile) => file.start < end && file.end > start;
  return { segment, start, end, groups: groups.map((group) => ({ ...group, files: group.files.filter(overlaps) })) };
}

/** Spans of about `rows` rows. A file of storage v1 is decoded whole, so it is cut only when far too large. */
export function cutIntoSpans(segment: Segment, groups: ColumnGroup[], rows: number): Span[] {
  const units = segment.storageVersion === 1 ? groups[0]!.files : [{ start: 0, end: segment.rows }];
  return units.flatMap(({ start, end }) => {
    const pieces = Math.max(Math.round((end - start) / rows), Math.min(end - start, 1));
    const edge = (piece: number) => start + Math.round(((end - start) * piece) / pieces);
    return Array.from({ length: pieces }, (_, piece) => spanOf(segment, groups, edge(piece), edge(piece + 1)));
  });
}

/** Puts neighbours together, up to `rows` rows, so that small files and segments do not make small chunks. */
export function packSpans(spans: Span[], rows: number): Span[][] {
  const packs: Span[][] = [];
  let packed = Number.POSITIVE_INFINITY;
  for (const span of spans) {
    packed += span.end - span.start;
    if (packed <= rows) {
      packs.at(-1)!.push(span);
    } else {
      packs.push([span]);
      packed = span.end - span.start;
    }
  }
  return packs;
}

export function rowsIn(spans: Span[]): number {
  return spans.reduce((sum, { start, end }) => sum + end - start, 0);
}

/** Every stored row of the span, deleted or not. At least one of the fields must be one that every segment has. */
export async function* readSpan(root: Store, span: Span, fields: StoredField[]): AsyncIterable<RecordBatch> {
  const streams = span.groups.flatMap((group) => {
    const wanted = fields.filter((field) => group.fieldIds.includes(field.id));
    return wanted.length > 0 ? [readGroup(root, span, group.files, wanted)] : [];
  });
  const absent = fields.filter((field) => !span.groups.some((group) => group.fieldIds.includes(field.id)));
  const fillers = new Map(absent.map(({ column }) => [column.name, fillerOf(column, span.segment, root)]));

  for await (const batch of sideBySide(streams)) {
    const valuesOf = (name: string) => fillers.get(name)?.(batch.numRows) ?? dataOf(batch, name);
    yield makeBatch(fields.map(({ column }) => [column.name, valuesOf(column.name)]));
  }
}

export function repeated(column: Column, value: unknown, rows: number): Data {
  return take(dataFromValues(column, [value]), new Int32Array(rows));
}

/** A field that was added to the collection later has no files in older segments. */
function fillerOf(column: Column, segment: Segment, root: Store): (rows: number) => Data {
  const value = column.name === DYNAMIC_COLUMN ? '{}' : column.default;
  if (value !== undefined)
    return (rows) => repeated(column, column.type === 'Int64' ? BigInt(`${value}`) : value, rows);
  if (column.nullable) return (rows) => nullData(column, rows);
  throw new JobError(
    'BadData',
    `Segment ${segment.id} has no binlogs of the field "${column.name}" under ${root.url()}. ` +
      'Restore them, or load the collection and use `via: query`.',
  );
}

async function* readGroup(
  root: Store,
  span: Span,
  files: LogFile[],
  fields: StoredField[],
): AsyncGenerator<RecordBatch> {
  const { storageVersion } = span.segment;
  const open = async (file: LogFile) => ({ file, ...(await openLog(root, file, storageVersion)) });

  for await (const { file, readers, close } of mapAhead(files, open)) {
    const name = root.url(file.key);
    if (rowsOf(readers) !== file.end - file.start) {
      throw damagedBinlog(name, `it holds ${rowsOf(readers)} rows, and the other fields ${file.end - file.start}`);
    }

    let groupEnd = file.start;
    for (const reader of readers) {
      const positions = fields.map(({ id }) => (storageVersion === 1 ? 0 : fieldIdsOf(reader).indexOf(id)));
      if (positions.includes(-1)) throw damagedBinlog(name, 'it lacks a field that the files beside it have');
      const columns = positions.map((position) => reader.schema.fields[position]!.name);

      const rowGroups = reader.rowGroups.map(({ rows }, group) => {
        const first = groupEnd;
        groupEnd += rows;
        return { group, start: Math.max(span.start - first, 0), end: Math.min(span.end - first, rows) };
      });
      for await (const batch of reader.read({
        rowGroups: rowGroups.filter(({ start, end }) => start < end),
        columns,
      })) {
        yield makeBatch(
          fields.map(({ column }, field) => [column.name, storedValues(dataOf(batch, columns[field]!), column, name)]),
        );
      }
    }
    close();
  }
}

/** Joins streams of equally many rows by row number, however each is cut into batches. */
async function* sideBySide(streams: AsyncGenerator<RecordBatch>[]): AsyncIterable<RecordBatch> {
  let heads: (RecordBatch | undefined)[] = [];
  try {
    for (;;) {
      heads = await Promise.all(
        streams.map(async (stream, index) => (heads[index]?.numRows ? heads[index] : (await stream.next()).value)),
      );
      if (heads.every((head) => !head)) return;
      const rows = Math.min(...heads.map((head) => head!.numRows));
      yield makeBatch(heads.flatMap((head) => entriesOf(sliceRows(head!, 0, rows))));
      heads = heads.map((head) => (head!.numRows > rows ? sliceRows(head!, rows, head!.numRows) : undefined));
    }
  } finally {
    await Promise.allSettled(streams.map((stream) => stream.return(undefined)));
  }
}
