import { setImmediate } from 'node:timers/promises';
import type { RecordBatch } from 'apache-arrow';
import { dataOf } from '../data/batches';
import { type Column, DYNAMIC_COLUMN } from '../data/columns';
import { jsonWriter } from '../data/json';

/** Text is handed on, and the event loop let go, after this many characters. */
const PIECE_LENGTH = 512 * 1024;

const FRAMES = {
  mjson: { open: '{"rows":[\n', between: ',\n', after: '', close: '\n]}\n' },
  jsonl: { open: '', between: '', after: '\n', close: '' },
};

/** One object for each row. The keys of a `$meta` column become keys of the row. */
export async function* writeJson(
  format: 'mjson' | 'jsonl',
  columns: Column[],
  batches: AsyncIterable<RecordBatch> | Iterable<RecordBatch>,
): AsyncIterable<Uint8Array> {
  const { open, between, after, close } = FRAMES[format];
  let text = open;
  let separator = '';
  for await (const batch of batches) {
    const writers = columns.map((column) => memberWriter(column, batch));
    for (let row = 0; row < batch.numRows; row++) {
      let members = '';
      for (const write of writers) {
        const member = write(row);
        members += members && member ? `,${member}` : member;
      }
      text += `${separator}{${members}}${after}`;
      separator = between;
      if (text.length < PIECE_LENGTH) continue;
      yield Buffer.from(text);
      text = '';
      await setImmediate();
    }
  }
  yield Buffer.from(text + close);
}

function memberWriter(column: Column, batch: RecordBatch): (row: number) => string {
  const write = jsonWriter(column, dataOf(batch, column.name));
  const key = `${JSON.stringify(column.name)}:`;
  if (column.name !== DYNAMIC_COLUMN) return (row) => key + write(row);
  return (row) => {
    const json = write(row).trim();
    if (json.startsWith('{')) return json.slice(1, -1).trim();
    return json === 'null' ? '' : key + json;
  };
}
