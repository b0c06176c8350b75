import type { Column, ColumnType } from '../../data/columns';
import { type Guess, widenColumns } from '../../data/from-rows';
import { type Reading, tooManyDigits } from '../../formats/csv/cells';
import { readJson } from '../../formats/json-read';
import { COLUMN_LIMIT, MAX_COLUMNS } from '../../formats/limits';
import { readText } from '../../formats/text-stream';
import { JobError } from '../../job/errors';
import type { SourceSpec } from '../../job/sources';
import type { StoredFile } from '../../storage/store';
import { isJsonLines } from './list';
import { type Reader, type ReaderContext, spellAsKnown, withNames } from './reader';
import { staging } from './staging';
import { conformText, staysText, takeNotes } from './text';

const READINGS: Partial<Record<ColumnType, Reading>> = { Int64: 'integer', Double: 'point', Bool: 'flag' };

/** The mixtures of one column over all files, with places for lines. */
interface Evidence {
  numbers: number;
  words: number;
  isRespelled: boolean;
  word?: string;
  long?: string;
}

/** Each block is staged with the types that it alone shows, and widened when it is read. */
export function jsonReader(context: ReaderContext, { format, encoding }: SourceSpec<'files'>): Reader<string> {
  const { store, earlier, floatVectors } = context;
  const evidence = new Map<string, Evidence>();
  const notes = takeNotes();
  let columns: Column[] = [];
  /** The same columns, were words such as "n/a" null. */
  let withoutMissing: Column[] = [];

  async function* blocks(file: StoredFile, text: AsyncIterable<string>) {
    const url = store.url(file.key);
    const layout = format === 'mjson' || format === 'jsonl' ? format : isJsonLines(file) ? 'jsonl' : undefined;
    const known = [...earlier, ...columns].map(({ name }) => name);
    // Keys that differ within one file are different columns.
    const spellings = new Map<string, string>();
    for await (const { batch, columns: own, mixtures, ...block } of readJson(text, url, layout, floatVectors)) {
      const fresh = own.map(({ name }) => name).filter((name) => !spellings.has(name));
      const taken = new Set(spellings.values());
      const free = known.filter((name) => !taken.has(name));
      for (const [at, spelling] of spellAsKnown(fresh, free).entries()) spellings.set(fresh[at]!, spelling);
      const names = own.map(({ name }) => spellings.get(name)!);
      if (new Set(names).size < names.length) throw twoSpellings(url);

      const named = (some: Column[]) => some.map((column, at) => ({ ...column, name: names[at]! }));
      if (batch) {
        columns = widenColumns(columns, named(own));
        withoutMissing = widenColumns(withoutMissing, named(mixtures.map((each) => each.withoutMissing)));
      }
      if (columns.length > MAX_COLUMNS) throw tooManyKeys(url);
      for (const [at, { numbers, words, isRespelled, wordLine, longLine }] of mixtures.entries()) {
        const sum = evidence.get(names[at]!) ?? { numbers: 0, words: 0, isRespelled: false };
        evidence.set(names[at]!, {
          numbers: sum.numbers + numbers,
          words: sum.words + words,
          isRespelled: sum.isRespelled || isRespelled,
          word: sum.word ?? (wordLine ? `line ${wordLine} of ${url}` : undefined),
          long: sum.long ?? (longLine ? `line ${longLine} of ${url}` : undefined),
        });
      }
      yield { ...block, batch: batch && withNames(batch, names) };
    }
  }

  return {
    ...staging(context, { open: (file) => readText(store, file, encoding), blocks, warn: notes.warn }),

    findings() {
      const readings: [string, Reading][] = [];
      const [warnings, guesses] = [[...notes.warnings], [] as string[]];
      const found = columns.map((column, at) => {
        const { name } = column;
        const typed: Column & Guess = withoutMissing[at]!;
        if (column.type !== 'VarChar' || typed.untyped) return column;
        const reading = READINGS[typed.type];
        if (reading) {
          readings.push([name, reading]);
          guesses.push(`Words such as "n/a" are null in "${name}", since its other values are ${typed.type}.`);
          return typed;
        }
        const reason = whyText(evidence.get(name)!);
        if (reason) warnings.push(staysText(name, reason));
        return column;
      });
      const respelled = found.filter(({ name, type }) => READINGS[type] && evidence.get(name)!.isRespelled);
      return { columns: found, readings, respelled: respelled.map(({ name }) => name), warnings, guesses };
    },

    conform: conformText,
  };
}

function whyText({ numbers, words, word, long }: Evidence): string | undefined {
  if (numbers <= words) return undefined;
  if (word) return `the value at ${word} is not a number. If it should be, correct it or make it null.`;
  return long && tooManyDigits(long);
}

function twoSpellings(url: string): JobError {
  return new JobError(
    'BadData',
    `${url} has two keys that differ only in case or spacing, and another file has one of them. Rename one.`,
  );
}

function tooManyKeys(url: string): JobError {
  return new JobError(
    'BadData',
    `${url} brings the rows' keys beyond ${COLUMN_LIMIT}. Nest the rare ones in one object, which becomes a JSON field.`,
  );
}
