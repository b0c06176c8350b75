import { isSafeNumber, parse } from 'lossless-json';
import { packBundle, readBundle } from '../../formats/bundle';
import { JobError, messageOf } from '../../job/errors';
import { type EvaluateInput, type Query, querySchema } from '../../job/evaluation';
import { parseWith } from '../../job/parse';
import { MAX_JOB_BYTES } from '../../job/values';
import type { Store } from '../../storage/store';
import { digest } from '../../util/digest';

const FORMAT = { kind: 'queries', version: 1 };

/** One text a line; or JSON Lines, if the file's name says so or its first line is a JSON object. */
export function parseQueries(content: string, file: string): Query[] {
  const lines = [...content.split('\n').entries()].filter(([, line]) => /\S/.test(line));
  if (lines.length === 0) throw new JobError('BadInput', `${file} holds no query. Put one on each line.`);
  if (/\.(csv|tsv|json)$/i.test(file) && !/^\s*\{.*\}\s*$/.test(lines[0]![1])) {
    throw new JobError('BadInput', `${file} must have one text on each line, as a .txt file, or be JSON Lines.`);
  }
  if (/^\s*\[\s*(\{\s*"|"[^"]*"\s*,\s*")/.test(content)) {
    throw new JobError('BadInput', `${file} holds a JSON array. Put one text, or one object, on each line.`);
  }
  if (!/\.(jsonl|ndjson)$/i.test(file) && !/^\s*\{\s*"/.test(lines[0]![1]))
    return lines.map(([, line]) => ({ text: line.trim() }));

  return lines.map(([index, line]) => {
    const subject = `Line ${index + 1} of ${file}`;
    let value: unknown;
    try {
      value = parse(line, null, (digits) =>
        /^-?\d+$/.test(digits) && !isSafeNumber(digits) ? digits : Number(digits),
      );
    } catch (error) {
      throw new JobError('BadInput', `${subject} is not JSON: ${messageOf(error)}. Put one object on each line.`);
    }
    return parseWith(querySchema, withoutNulls(value), subject);
  });
}

/** A table that is exported as JSON Lines has every key in every line, with null where a query lacks it. */
function withoutNulls(value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).filter(([, each]) => each !== null));
}

export function fitsInTemporal(queries: Query[]): boolean {
  return Buffer.byteLength(JSON.stringify(queries)) <= MAX_JOB_BYTES;
}

/** Leaves queries where a worker finds them. */
export async function storeQueries(state: Store, queries: Query[]): Promise<{ stored: string }> {
  const stored = digest(queries);
  await state.folder('queries').write(stored, packBundle(FORMAT, queries));
  return { stored };
}

export async function loadQueries(state: Store, given: NonNullable<EvaluateInput['queries']>): Promise<Query[]> {
  if (!Array.isArray(given)) return (await readBundle<Query[]>(FORMAT, state.folder('queries'), given.stored)).meta;
  return given.map((query) => (typeof query === 'string' ? { text: query } : query));
}

/** The grade of each key that is relevant. */
export function gradesOf({ relevant = [] }: Query): Map<string, number> {
  const graded = Array.isArray(relevant) ? relevant.map((key) => [String(key), 1] as const) : Object.entries(relevant);
  return new Map(graded.filter(([, grade]) => grade > 0));
}
