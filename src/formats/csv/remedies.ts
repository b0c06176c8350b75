/** As many as a collection has fields. */
const MAX_NAMES = 64;

/** The YAML that errors and warnings offer. */
export const NO_QUOTES = '`csv: { quote: none }`';
export const QUOTES = `\`csv: { quote: '"' }\``;
export const APOSTROPHES = `\`csv: { quote: "'" }\``;
export const DOUBLED = `\`csv: { escape: '"' }\``;
export const BACKSLASH = "`csv: { escape: '\\' }`";

/** As PostgreSQL's COPY, MySQL and pandas' `escapechar` write. With tabs, they use no quotes. */
export const escapesOption = (delimiter: string) =>
  `\`csv: { ${delimiter === '\t' ? "quote: none, escape: '\\'" : 'escape: everywhere'} }\``;

/** JSON is YAML too, and spells a tab so that it can be seen. */
export const delimiterOption = (delimiter: string) => `\`csv: { delimiter: ${JSON.stringify(delimiter)} }\``;

/** `line` is the header's or, with `width`, the first row's. */
export function headerOption(line: number, width?: number): string {
  const names = Array.from({ length: width ?? 0 }, (_, at) => `column_${at + 1}`);
  const header = width === undefined ? 'true' : `[${names.length > MAX_NAMES ? `…${width} names` : names.join(', ')}]`;
  return `\`csv: { ${line > 1 ? `skipLines: ${line - 1}, ` : ''}header: ${header} }\``;
}
