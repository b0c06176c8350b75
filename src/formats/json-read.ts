import { runInThread } from '../kernels/threads';
import { mapAhead } from '../util/map-ahead';
import { fromIpc } from './ipc';
import type { parseRows } from './json/parse';
import { RowScanner, type RowText } from './json/scan';
import { BLOCK_LENGTH, badLine, type TextBlock } from './text-stream';

/** The rows of mjson, a bare array or JSON Lines. `name` is for errors. */
export function readJson(
  text: AsyncIterable<string>,
  name: string,
  format?: 'mjson' | 'jsonl',
): AsyncIterable<TextBlock> {
  return mapAhead(inBlocks(text, new RowScanner(name, format)), async ({ rows, length }) => {
    const parsed = await runInThread<typeof parseRows>('formats/json/parse', 'parseRows', rows);
    if ('problem' in parsed) throw badLine(name, parsed.line, parsed.problem);
    return { batch: fromIpc(parsed.ipc)[0]!, columns: parsed.columns, length };
  });
}

async function* inBlocks(text: AsyncIterable<string>, scanner: RowScanner) {
  let block = { rows: [] as RowText[], length: 0 };
  for await (const piece of text) {
    for (const row of scanner.scan(piece)) block.rows.push(row);
    block.length += piece.length;
    if (block.length < BLOCK_LENGTH || block.rows.length === 0) continue;
    yield block;
    block = { rows: [], length: 0 };
  }
  for (const row of scanner.scan('', true)) block.rows.push(row);
  if (block.rows.length > 0) yield block;
}
