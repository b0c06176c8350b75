import type { RecordBatch } from 'apache-arrow';
import { entriesOf, makeBatch } from '../../data/batches';
import { buildData } from '../../data/build';
import type { Column } from '../../data/columns';
import { batchFromArrow } from '../../data/from-arrow';
import { UNTYPED, widenColumns } from '../../data/from-rows';
import { readArrow } from '../../formats/arrow-stream';
import { CellEvidence, type Reading, readCells, TYPE_OF } from '../../formats/csv/cells';
import { readCsv } from '../../formats/csv-read';
import { readJson } from '../../formats/json-read';
import { BLOCK_LENGTH, peek, readText } from '../../formats/text-stream';
import type { SourceSpec } from '../../job/sources';
import type { StoredFile } from '../../storage/store';
import { mapAhead } from '../../util/map-ahead';
import { copyToScratch } from '../copy';
import { isJsonLines } from './list';
import { alignNames, FILES_AHEAD, type Reader, type ReaderContext, withPartitions } from './reader';

/** How much larger text usually is than its gzip. */
const GZIP_RATIO = 3;
const MAX_WARNINGS = 5;

type Blocks = (file: StoredFile, text: AsyncIterable<string>) => AsyncIterable<{ batch: RecordBatch; length: number }>;

/** Each block is staged with the types that it alone shows, and widened when it is read. */
export function jsonReader(context: ReaderContext, { format, encoding }: SourceSpec<'files'>): Reader<string> {
  const { store } = context;
  let columns: Column[] = [];
  async function* blocks(file: StoredFile, text: AsyncIterable<string>) {
    const layout = format === 'mjson' || format === 'jsonl' ? format : isJsonLines(file) ? 'jsonl' : undefined;
    for await (const block of readJson(text, store.url(file.key), layout)) {
      columns = widenColumns(columns, block.columns);
      yield block;
    }
  }
  return {
    ...staging(context, encoding, blocks),
    findings: () => ({ columns, warnings: [] }),
    conform: (batch, findings) => batchFromArrow(batch, findings.columns),
  };
}

/** Cells are staged as text, since only the last of them settles whether 7.50 is a number or a name. */
export function csvReader(context: ReaderContext, { encoding }: SourceSpec<'files'>): Reader<string> {
  const { store, earlier } = context;
  const evidence = new Map<string, CellEvidence>();
  const filled = new Map<string, number>();
  const warnings = new Set<string>();
  let rows = 0;

  async function* blocks(file: StoredFile, text: AsyncIterable<string>) {
    const url = store.url(file.key);
    const warn = (warning: string) => warnings.size < MAX_WARNINGS && warnings.add(warning);
    for await (const { columns, lines, delimiter, length } of readCsv(text, url, warn)) {
      const names = alignNames(
        columns.map(([name]) => name),
        [...earlier.map(({ name }) => name), ...evidence.keys()],
        url,
      );
      rows += lines.length;
      const entries = columns.map(([, cells], at) => {
        const name = names[at]!;
        if (!evidence.has(name)) evidence.set(name, new CellEvidence());
        evidence.get(name)!.add(cells, delimiter, (row) => `line ${lines[row]} of ${url}`);
        filled.set(name, (filled.get(name) ?? 0) + cells.filter((cell) => cell !== null).length);
        return [name, buildData({ type: 'VarChar' }, cells)] as const;
      });
      if (lines.length > 0) yield { batch: makeBatch(entries), length };
    }
  }

  return {
    ...staging(context, encoding, blocks),

    findings() {
      const table = [...evidence.values()];
      const readings: [string, Reading][] = [];
      const doubts: string[] = [];
      const columns = [...evidence].map(([name, cells]): Column => {
        const reading = cells.reading(table);
        const nullable = filled.get(name)! < rows || (reading !== undefined && cells.hasMissing);
        if (reading) readings.push([name, reading]);
        else if (cells.whyText()) doubts.push(`The column "${name}" stays text, because ${cells.whyText()}`);
        return {
          name,
          nullable,
          ...(reading ? { type: TYPE_OF[reading] } : filled.get(name) ? { type: 'VarChar' } : UNTYPED),
        };
      });
      return { columns, readings, warnings: [...warnings, ...doubts] };
    },

    conform(batch, { columns, readings }) {
      const readingOf = new Map(readings);
      const isText = new Set(columns.filter(({ type }) => type === 'VarChar').map(({ name }) => name));
      const entries = entriesOf(batch).map(([name, data]) => {
        const reading = isText.has(name) || !data.valueOffsets ? undefined : readingOf.get(name);
        return [name, reading ? readCells(data, reading) : data] as const;
      });
      return batchFromArrow(makeBatch(entries), columns);
    },
  };
}

/** Text can only be read from its start, so it is converted once, into a file in `scratch` for each chunk. */
function staging(
  { store, partitioning }: ReaderContext,
  encoding: string | undefined,
  blocks: Blocks,
): Pick<Reader<string>, 'glance' | 'split' | 'read'> {
  async function* batchesOf(files: StoredFile[]) {
    const begin = async (file: StoredFile) => ({ file, text: (await peek(readText(store, file, encoding)))[1] });
    for await (const { file, text } of mapAhead(files, begin, FILES_AHEAD)) {
      for await (const { batch } of blocks(file, text)) yield withPartitions(batch, file, partitioning);
    }
  }

  return {
    async glance(file) {
      for await (const { batch, length } of blocks(file, readText(store, file, encoding))) {
        const size = file.size * (/\.gz$/i.test(file.key) ? GZIP_RATIO : 1);
        const rows = Math.round(batch.numRows * (length < BLOCK_LENGTH ? 1 : Math.max(1, size / length)));
        return { batch: withPartitions(batch, file, partitioning), rows };
      }
      return { rows: 0 };
    },
    split: (files, chunkRows, scratch) => copyToScratch(batchesOf(files), chunkRows, scratch),
    read: (key, scratch) => readArrow(scratch, key),
  };
}
