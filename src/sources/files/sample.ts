import type { Data, RecordBatch } from 'apache-arrow';
import { dataOf, emptyBatch, entriesOf, sliceRows } from '../../data/batches';
import { type Column, isVector } from '../../data/columns';
import { concatBatches } from '../../data/concat';
import { withVectorHints } from '../../data/infer';
import type { StoredFile } from '../../storage/store';
import { SAMPLE_ROWS } from '../source';
import type { Findings, Reader } from './reader';

/** Once some rows have been seen, no more files than this are opened for the sample. */
export const MAX_SAMPLED_FILES = 16;
/** How far to look for the first values of a column that starts with nulls. */
const MAX_BROWSED = { rows: 100_000, bytes: 64 * 1024 * 1024, files: 64 };
const MAY_HOLD_VECTORS = ['VarChar', 'JSON', 'Array', 'Bytes'];

type Types = Pick<Findings, 'columns' | 'readings'>;

/** The raw rows by which a source is described. */
export interface Glance {
  batches: RecordBatch[];
  /** For each column that is null in the sample, the rows from its first value on. */
  later: Map<string, RecordBatch>;
  rowsPerByte: number;
}

export async function glanceAt(reader: Reader, files: StoredFile[]): Promise<Glance> {
  const batches: RecordBatch[] = [];
  let [rows, bytes] = [0, 0];
  for (const [index, file] of files.entries()) {
    if (rows >= SAMPLE_ROWS || (rows > 0 && index >= MAX_SAMPLED_FILES)) break;
    const glance = await reader.glance(file);
    batches.push(...glance.batches);
    rows += glance.rows;
    bytes += file.size;
  }
  const findings = reader.findings();
  const sample = sampleOf(reader, batches, findings);
  const hasVector = withVectorHints(findings.columns, sample).some((column) => column.dim || isVector(column));
  const empty = findings.columns.filter(
    ({ name, type }) => MAY_HOLD_VECTORS.includes(type) && dataOf(sample, name).nullCount === sample.numRows,
  );
  const sought = hasVector || rows === 0 ? [] : empty.map(({ name }) => name);
  return { batches, later: await firstValues(reader, files, sought), rowsPerByte: rows / Math.max(1, bytes) };
}

async function firstValues(reader: Reader, files: StoredFile[], names: string[]) {
  const found = new Map<string, RecordBatch>();
  if (!reader.browse || names.length === 0) return found;
  let [rows, bytes] = [0, 0];
  for (const file of files.slice(0, MAX_BROWSED.files)) {
    for await (const batch of reader.browse(file)) {
      for (const [name, data] of entriesOf(batch)) {
        const row = names.includes(name) && !found.has(name) ? firstValid(data) : undefined;
        if (row !== undefined) found.set(name, batch.slice(row, row + SAMPLE_ROWS));
      }
      rows += batch.numRows;
      bytes += batch.data.byteLength;
      if (found.size === names.length || rows >= MAX_BROWSED.rows || bytes >= MAX_BROWSED.bytes) return found;
    }
  }
  return found;
}

function firstValid(data: Data): number | undefined {
  if (data.nullCount === data.length) return undefined;
  let row = 0;
  while (!data.getValid(row)) row++;
  return row;
}

export function sampleOf(reader: Reader, batches: RecordBatch[], types: Types): RecordBatch {
  const first: RecordBatch[] = [];
  let rows = 0;
  for (const batch of batches) {
    if (rows < SAMPLE_ROWS) first.push(reader.conform(batch.slice(0, SAMPLE_ROWS), types));
    rows += batch.numRows;
  }
  return first.length > 0 ? sliceRows(concatBatches(first), 0, SAMPLE_ROWS) : emptyBatch(types.columns);
}

/** Adds what the engine cannot tell from the columns' types: vectors beyond the sample, and whole Doubles. */
export function withHints(reader: Reader, { later }: Glance, sample: RecordBatch, types: Types): Column[] {
  return types.columns.map((column) => {
    const rows = later.get(column.name);
    if (rows) return withVectorHints([column], reader.conform(rows, { ...types, columns: [column] }))[0]!;
    if (column.type !== 'Double' || sample.numRows === 0) return column;
    const numbers: Float64Array = dataOf(sample, column.name).values.subarray(0, sample.numRows);
    return numbers.every(Number.isSafeInteger) ? { ...column, isWhole: true } : column;
  });
}
