import type { CsvOptions } from '../../job/files-source';
import { badLine } from '../text-stream';
import { firstRecords, type Head } from './dialect';
import type { Syntax } from './record';
import { APOSTROPHES, escapesOption, headerOption, QUOTES } from './remedies';
import type { Line } from './scanner';

const FENCE = /^(```|~~~)/;
/** Below or around the header of a table that Markdown, psql, `mysql --table` or sqlcmd draws. */
const RULE = /^(?=.*---)[-+|:,;\s]+$/;

/** Stops at a table that was drawn for people to read. */
export function refuseDrawnTable(records: Line[], name: string): void {
  const fence = records.slice(0, 3).find(({ text }) => FENCE.test(text));
  if (fence) throw badLine(name, fence.line, 'is a Markdown fence. Remove it, and the one that closes it.');
  const [first, second] = records;
  // A rule may also underline a title.
  const underlinesHeader = second && first!.cells.length > 1 && RULE.test(second.text);
  const rule = first?.text.startsWith('+-') && RULE.test(first.text) ? first : underlinesHeader && second;
  if (!rule) return;
  throw badLine(
    name,
    rule.line,
    'is a rule, as in a table that is drawn for reading. Export the rows as CSV, as `psql --csv` and `mysql --batch` ' +
      `do, or remove the rules. If this line is a row, set ${headerOption(first!.line)}.`,
  );
}

/** Stops where the first rows differ in width, and would not with other quotes or escapes. */
export function refuseOtherSyntax(head: Head, syntax: Syntax, records: Line[], declared: CsvOptions): void {
  const odd = records.find(({ cells }) => cells.length !== records[0]!.cells.length);
  if (!odd) return;
  const isEven = (other: Partial<Syntax>) => {
    const { records: rows, isFaulty } = firstRecords(head, { ...syntax, ...other });
    return !isFaulty && rows.length > 1 && rows.every(({ cells }) => cells.length === rows[0]!.cells.length);
  };
  const refusal = (otherwise: string) => badLine(head.name, odd.line, `differs in its number of cells. ${otherwise}`);
  const quote = syntax.delimiter === '\t' ? undefined : syntax.quote;
  if (declared.escape === undefined && isEven({ backslash: 'everywhere', quote })) {
    throw refusal(
      `If a backslash escapes delimiters and line breaks, set ${escapesOption(syntax.delimiter)}. If it is an ordinary character, set \`csv: { escape: none }\`.`,
    );
  }
  if (declared.quote === undefined && isEven({ quote: "'" })) {
    throw refusal(`If apostrophes enclose cells, set ${APOSTROPHES}. If they are ordinary characters, set ${QUOTES}.`);
  }
}
