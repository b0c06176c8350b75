import { quoted } from '../util/quoted';

export const number = (value: number): string => Math.round(value).toLocaleString('en-US');

export const percent = (share: number): string => `${(share * 100).toFixed(1)}%`;

export function duration(seconds: number): string {
  if (seconds < 9.95) return `${seconds.toFixed(1)}s`;
  const whole = Math.round(seconds);
  if (whole < 60) return `${whole}s`;
  if (whole < 3600) return `${Math.floor(whole / 60)}m ${whole % 60}s`;
  return `${Math.floor(whole / 3600)}h ${Math.floor((whole % 3600) / 60)}m`;
}

export const time = (at: Date | number): string => new Date(at).toISOString().replace(/\.\d+/, '');

export function bytes(count: number): string {
  const units = ['B', 'KB', 'MB', 'GB', 'TB'];
  const power = Math.min(Math.floor(Math.log10(Math.max(count, 1)) / 3), units.length - 1);
  return `${(count / 1000 ** power).toFixed(power === 0 ? 0 : 1)} ${units[power]}`;
}

/** Any value on one line, cut to `width`. */
export function cell(value: unknown, width = 60): string {
  const text = (typeof value === 'string' ? value : (JSON.stringify(value) ?? '')).replace(/\s+/g, ' ');
  const characters = [...text];
  return characters.length > width ? `${characters.slice(0, width - 1).join('')}…` : text;
}

/** A name as it is, unless it has line breaks or other control characters: then quoted and escaped. */
export function oneLine(name: string): string {
  return /\p{Cc}/u.test(name) ? quoted(name) : name;
}

/** Rows of cells, in aligned columns. */
export function table(rows: string[][], indent = ''): string {
  const widths: number[] = [];
  for (const row of rows) {
    for (const [column, text] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, text.length);
  }
  const line = (row: string[]) => row.map((text, column) => text.padEnd(widths[column]!)).join('  ');
  return rows.map((row) => (indent + line(row)).trimEnd()).join('\n');
}

/** Objects as a table, under their keys. */
export function records(rows: Record<string, unknown>[], indent = ''): string {
  const names = [...new Set(rows.flatMap(Object.keys))];
  return table([names, ...rows.map((row) => names.map((name) => cell(row[name])))], indent);
}
