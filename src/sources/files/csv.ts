import type { Data } from 'apache-arrow';
import { makeBatch } from '../../data/batches';
import { buildData } from '../../data/build';
import type { Column } from '../../data/columns';
import { parseDecimalList } from '../../data/decimal-lists';
import { UNTYPED } from '../../data/from-rows';
import { CellEvidence, type Reading, TYPE_OF } from '../../formats/csv/cells';
import { readCsv } from '../../formats/csv-read';
import { readText } from '../../formats/text-stream';
import type { SourceSpec } from '../../job/sources';
import type { StoredFile } from '../../storage/store';
import { alignNames, type Reader, type ReaderContext } from './reader';
import { staging } from './staging';
import { conformText, staysText, takeNotes } from './text';

const READ_AS: Record<Reading, string> = {
  integer: 'Integers',
  flag: 'Booleans',
  point: 'Numbers with a decimal point',
  comma: 'Numbers with a decimal comma',
};

const FLOAT_LISTS = { type: 'Array', elementType: 'Float' } as const;
/** A shorter list saves little, and as numbers it might no longer pass for the vector. */
const MIN_LIST_LENGTH = 32;

/** Most cells are staged as text, since only the last of them, and the target, settle whether 7.50 is a number or a name. */
export function csvReader(context: ReaderContext, { encoding, csv = {} }: SourceSpec<'files'>): Reader<string> {
  const { store, earlier, floatVectors = [] } = context;
  const evidence = new Map<string, CellEvidence>();
  const filled = new Map<string, number>();
  /** The vector columns whose cells have all been lists of numbers so far. */
  const allLists = new Set(floatVectors);
  const notes = takeNotes();
  let rows = 0;

  async function* blocks(file: StoredFile, text: AsyncIterable<string>) {
    const url = store.url(file.key);
    for await (const { columns, lines, delimiter, ...block } of readCsv(text, url, csv, notes)) {
      const names = alignNames(
        columns.map(([name]) => name),
        [...earlier.map(({ name }) => name), ...evidence.keys()],
        url,
      );
      rows += lines.length;
      const entries = columns.map(([, cells], at) => {
        const name = names[at]!;
        if (!evidence.has(name)) evidence.set(name, new CellEvidence(csv));
        evidence.get(name)!.add(cells, delimiter, (row) => `line ${lines[row]} of ${url}`);
        filled.set(name, (filled.get(name) ?? 0) + cells.filter((cell) => cell !== null).length);
        const lists = floatVectors.includes(name) ? floatLists(cells) : undefined;
        if (!lists) allLists.delete(name);
        return [name, lists ?? buildData({ type: 'VarChar' }, cells)] as const;
      });
      yield { ...block, batch: lines.length > 0 ? makeBatch(entries) : undefined };
    }
  }

  return {
    ...staging(context, { open: (file) => readText(store, file, encoding), blocks, warn: notes.warn }),

    findings() {
      const table = [...evidence.values()];
      const readings: [string, Reading][] = [];
      const warnings = [...notes.warnings];
      const columns = [...evidence].map(([name, cells]): Column => {
        if (allLists.has(name) && filled.get(name)) return { name, nullable: filled.get(name)! < rows, ...FLOAT_LISTS };
        const reading = cells.reading(table);
        const nullable = filled.get(name)! < rows || (reading !== undefined && cells.hasMissing);
        if (reading) readings.push([name, reading]);
        else if (cells.whyText()) warnings.push(staysText(name, cells.whyText()!));
        if (cells.shortened) warnings.push(shortened(name, cells.shortened));
        return {
          name,
          nullable,
          ...(reading ? { type: TYPE_OF[reading] } : filled.get(name) ? { type: 'VarChar' } : UNTYPED),
        };
      });
      const respelled = readings.map(([name]) => name).filter((name) => evidence.get(name)!.isRespelled);
      return { columns, readings, respelled, warnings, guesses: [...notes.guesses, ...guessesOf(readings)] };
    },

    conform: conformText,
  };
}

/** They take a fifth of the room of their text. Nothing, if a cell is anything else. */
function floatLists(cells: (string | null)[]): Data | undefined {
  const lists: (Float64Array | null)[] = [];
  for (const cell of cells) {
    const list = cell === null ? null : parseDecimalList(cell)?.values;
    if (list === undefined || (list && list.length < MIN_LIST_LENGTH)) return undefined;
    lists.push(list);
  }
  return buildData(FLOAT_LISTS, lists);
}

function shortened(column: string, place: string): string {
  return `The column "${column}" has a number with six digits and an exponent at ${place}, as Excel shortens long ones. If it is a code, its other digits are lost: format the column as text, and export it again.`;
}

function guessesOf(readings: [string, Reading][]): string[] {
  return Object.entries(READ_AS).flatMap(([kind, words]) => {
    const names = readings.filter(([, reading]) => reading === kind).map(([name]) => `"${name}"`);
    return names.length > 0 ? `${words} are read in ${names.join(', ')}, since no cell there is anything else.` : [];
  });
}
