import type { RecordBatch } from 'apache-arrow';
import { batchOfFields } from '../../data/batches';
import { batchFromArrow } from '../../data/from-arrow';
import { readCells } from '../../formats/csv/cells';
import type { Notes } from '../../formats/text-stream';
import type { Findings } from './reader';

const MAX_WARNINGS = 5;
const MAX_GUESSES = 10;

/** Keeps the first few notes, since a folder may have thousands of files that are written alike. */
export function takeNotes(): Notes & { warnings: Set<string>; guesses: Set<string> } {
  const [warnings, guesses] = [new Set<string>(), new Set<string>()];
  return {
    warnings,
    guesses,
    warn: (warning) => warnings.size < MAX_WARNINGS && warnings.add(warning),
    guess: (guess) => guesses.size < MAX_GUESSES && guesses.add(guess),
  };
}

export const staysText = (column: string, reason: string) => `The column "${column}" stays text, because ${reason}`;

/** Turns the cells that were staged as written into the numbers or booleans that their columns hold. */
export function conformText(batch: RecordBatch, { columns, readings }: Pick<Findings, 'columns' | 'readings'>) {
  const readingOf = new Map(readings);
  for (const { name, type } of columns) if (type === 'VarChar') readingOf.delete(name);
  const { fields } = batch.schema;
  const children = batch.data.children.map((data, at) => {
    const reading = data.valueOffsets && readingOf.get(fields[at]!.name);
    return reading ? readCells(data, reading) : data;
  });
  const typed = fields.map((field, at) =>
    children[at] === batch.data.children[at] ? field : field.clone({ type: children[at]!.type, metadata: new Map() }),
  );
  return batchFromArrow(batchOfFields(typed, children), columns);
}
