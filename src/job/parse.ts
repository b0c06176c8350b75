import { closest, distance } from 'fastest-levenshtein';
import { z } from 'zod';
import { JobError } from './errors';
import { MAX_INPUT_DEPTH } from './values';

const MAX_LISTED = 20;

/** ` Did you mean "x"?` when one of `known` is near to `name`, and otherwise a list of them. */
export function suggest(name: string, known: readonly string[]): string {
  if (known.length === 0) return '';
  const lowered = known.map((each) => each.toLowerCase());
  const nearest = closest(name.toLowerCase(), lowered);
  if (distance(name.toLowerCase(), nearest) <= Math.max(2, name.length / 3)) {
    return ` Did you mean "${known[lowered.indexOf(nearest)]}"?`;
  }
  return ` Choose from: ${known.slice(0, 30).join(', ')}${known.length > 30 ? ', …' : ''}.`;
}

/** Checks `input`, or throws one error that lists every mistake. It never quotes a value, which may be a secret. */
export function parseWith<Schema extends z.ZodType>(schema: Schema, input: unknown, subject: string): z.output<Schema> {
  if (isTooDeep(input, MAX_INPUT_DEPTH)) {
    throw new JobError(
      'BadInput',
      `${subject} contains itself, or is nested more than ${MAX_INPUT_DEPTH} levels deep. Flatten it.`,
    );
  }
  const result = schema.safeParse(input, { error: explain });
  if (result.success) return result.data;
  const lines = result.error.issues.flatMap((issue) => describe(issue, []));
  const listed = firstFew(lines, (line) => line).map((line) => `  ${line}`);
  throw new JobError('BadInput', `${subject} is not valid:\n${listed.join('\n')}`);
}

/** Only into plain data: a plugin's options may hold a client or a function's object, which may well be circular. */
function isTooDeep(value: unknown, levels: number): boolean {
  const isData = Array.isArray(value) || (value instanceof Object && Object.getPrototypeOf(value) === Object.prototype);
  return isData && (levels === 0 || Object.values(value).some((each) => isTooDeep(each, levels - 1)));
}

function firstFew(items: string[], describe: (item: string) => string): string[] {
  const more = items.length - MAX_LISTED;
  return [...items.slice(0, MAX_LISTED).map(describe), ...(more > 0 ? [`There are ${more} more.`] : [])];
}

function explain(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === 'unrecognized_keys') {
    const known = Object.keys((issue.inst as z.ZodObject).shape);
    return firstFew(issue.keys, (key) => `unknown key "${key}".${suggest(key, known)}`).join(' ');
  }
  if (issue.input === undefined) return 'is missing';
  if (issue.code === 'invalid_value') return `must be one of: ${issue.values.join(', ')}`;
  if (issue.inst instanceof z.ZodDiscriminatedUnion && issue.code === 'invalid_union') {
    return `must be one of: ${[...(issue.inst._zod.propValues.type ?? [])].join(', ')}`;
  }
  return undefined;
}

function describe(issue: z.core.$ZodIssue, parent: PropertyKey[]): string[] {
  const path = [...parent, ...issue.path];
  if (issue.code === 'invalid_union') {
    // Of a union's branches, the one that got past the value's type is the one that the author meant.
    const meant = issue.errors.find((branch) => branch.some((each) => each.path.length > 0));
    if (meant) return meant.flatMap((each) => describe(each, path));
    if (issue.errors.length > 0) {
      return [`${z.core.toDotPath(path)}: ${issue.errors.map((branch) => branch[0]?.message).join('; or ')}`];
    }
  }
  return [path.length > 0 ? `${z.core.toDotPath(path)}: ${issue.message}` : issue.message];
}
