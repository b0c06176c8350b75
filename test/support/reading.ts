import { readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { folderWith } from './folders';
import { planSource } from './source-suite';

type Files = Record<string, string | Uint8Array>;

/** A file that pandas, NumPy, pyarrow, Spark, psql or the mysql client wrote. */
export const exported = (name: string): Files => ({ [name]: readFileSync(`test/fixtures/exporters/${name}`) });

/** What a `files` source gives for these files. `table` has the names, then the rows, with small integers as numbers. */
export async function readFiles(files: Files, spec = {}, options = {}) {
  const source = await planSource({ type: 'files', path: '/', ...spec }, folderWith(files).specs, options);
  const { columns, warnings, guesses } = source.description;
  const rows = await source.rows();
  const plain = (value) => (typeof value === 'bigint' && Number.isSafeInteger(Number(value)) ? Number(value) : value);
  const table = [columns.map(({ name }) => name), ...rows.map((row) => Object.values(row).map(plain))];
  return { table, rows, columns, warnings, guesses };
}

/** The message of the error with which the source stops. */
export function refusalOf(files: Files, spec = {}): Promise<string> {
  return readFiles(files, spec).then(
    ({ table }) => Promise.reject(new Error(`It should have stopped, but gave ${table.join('\n').slice(0, 500)}`)),
    (error) => (error.name === 'JobError' ? error.message : Promise.reject(error)),
  );
}

/** The settings that a message offers in backticks, in its order. */
export function remediesIn(message: string) {
  return [...message.matchAll(/`(\w+: [^`]+)`/g)].map(([, yaml]) => parse(yaml));
}

/** Does as the first remedy of each error or warning says, until there is none. `messages` has what was said. */
export async function followAdvice(files: Files, spec: { csv?: object } = {}, messages: string[] = []) {
  const result = await readFiles(files, spec).catch((error) => error);
  const message = result instanceof Error ? result.message : result.warnings[0];
  const [remedy] = remediesIn(message ?? '');
  if (!remedy || messages.includes(message))
    return result instanceof Error ? Promise.reject(result) : { ...result, messages };
  return followAdvice(files, { ...spec, ...remedy, ...(remedy.csv && { csv: { ...spec.csv, ...remedy.csv } }) }, [
    ...messages,
    message,
  ]);
}
