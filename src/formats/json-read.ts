import type { RecordBatch } from 'apache-arrow';
import type { Column } from '../data/columns';
import { runInThread } from '../kernels/threads';
import { mapAhead } from '../util/map-ahead';
import { fromIpc } from './ipc';
import type { Mixture, parseRows } from './json/parse';
import { RowScanner, type RowText } from './json/scan';
import { BLOCK_LENGTH, type Block, badLine } from './text-stream';

/** Every row takes room in every column, so tiny rows with many different keys must not come all at once. */
const MAX_BLOCK_ROWS = 4096;

/** Some rows of a JSON file, with the columns that they alone show. */
export interface JsonBlock extends Block {
  batch?: RecordBatch;
  columns: Column[];
  mixtures: Mixture[];
}

/** The rows of mjson, a bare array or JSON Lines. `name` is for errors. Long lists in `floatVectors` come as float32. */
export function readJson(
  text: AsyncIterable<string>,
  name: string,
  format?: 'mjson' | 'jsonl',
  floatVectors: string[] = [],
): AsyncIterable<JsonBlock> {
  return mapAhead(inBlocks(text, new RowScanner(name, format)), async ({ texts, length, isOneObject }) => {
    const mayBeTable = isOneObject && format === undefined;
    const block = { texts, mayBeTable, floatVectors };
    const parsed = await runInThread<typeof parseRows>('formats/json/parse', 'parseRows', block);
    if ('problem' in parsed) throw badLine(name, parsed.line, parsed.problem);
    const { ipc, ...found } = parsed;
    return { ...found, batch: ipc && fromIpc(ipc)[0], length };
  });
}

async function* inBlocks(text: AsyncIterable<string>, scanner: RowScanner) {
  let block = { texts: [] as RowText[], length: 0, isOneObject: false };
  // A full block waits for the next row, since only that shows whether the file has more than one.
  function* add(rows: Iterable<RowText>) {
    for (const row of rows) {
      if (block.length >= BLOCK_LENGTH || block.texts.length >= MAX_BLOCK_ROWS) {
        yield block;
        block = { texts: [], length: 0, isOneObject: false };
      }
      block.texts.push(row);
      block.length += row.text.length + 1;
    }
  }
  for await (const piece of text) yield* add(scanner.scan(piece));
  yield* add(scanner.scan('', true));
  if (block.texts.length > 0) yield { ...block, isOneObject: scanner.isOneObject };
}
