import { stripVTControlCharacters } from 'node:util';
import type { Options } from './options';

/** The command's result, on standard output: `value` with `-o json`, and otherwise `text`. */
export function print({ output }: Options, value: unknown, text: string): void {
  if (output === 'json') printJson(value);
  else process.stdout.write(`${harmless(text)}\n`);
}

export function printJson(value: unknown): void {
  process.stdout.write(`${JSON.stringify(value, null, 2)}\n`);
}

/** Progress, hints and errors go to standard error, which leaves standard output to the result. */
export function tell(text: string): void {
  process.stderr.write(`${harmless(text)}\n`);
}

/** Rows and servers' messages must not steer the terminal. */
export function harmless(text: string): string {
  return stripVTControlCharacters(text).replace(/(?![\n\t])\p{Cc}/gu, ' ');
}
