import { JobError } from '../../job/errors';
import type { Chunk } from '../source';
import { StatementTimeout } from './errors';
import { type Field, selectList } from './fields';
import { countRows, explain } from './relation';
import type { Rows, Session } from './session';
import { literal, narrowed, quoteName, type Selection, select } from './sql';

/** A value of each key column, as text. Only the server compares borders, since only it knows the collations. */
type Border = string[];

/** The keys above `after`, up to and including `upTo`. An end that is left out is open. */
export interface Range {
  after?: Border;
  upTo?: Border;
}

/** Rows in the order of a key. */
export interface Ordered {
  selection: Selection;
  key: Field[];
}

const FIRST_PAGE_ROWS = 1000;
const MAX_PAGE_ROWS = 50_000;
const PAGE_BYTES = 6 * 1024 * 1024;

export function orderBy(key: Field[]): string {
  return `ORDER BY ${namesOf(key)}`;
}

function namesOf(key: Field[]): string {
  return key.map(({ column }) => quoteName(column.name)).join(', ');
}

/**
 * Whether a key that no unique index vouches for can be cut into ranges all the same. With duplicates a page has no
 * bound and no fixed order, a NULL is in no range, and without an index each page would cost a pass over all rows.
 */
export async function canCutRanges(session: Session, { selection, key }: Ordered): Promise<boolean> {
  if (key.length === 0 || key.some((field) => !field.literal)) return false;
  const names = namesOf(key);
  const steps = await explain(session, select(names, selection, `${orderBy(key)} LIMIT 1`));
  const isSlow = (step: Record<string, unknown>) =>
    /DERIVED|filesort|temporary/.test(`${step.select_type} ${step.Extra}`);
  if (steps.length === 0 || steps.some(isSlow)) return false;
  const flaws = ['COUNT(*) > 1', ...key.map(({ column }) => `${quoteName(column.name)} IS NULL`)].join(' OR ');
  return (await session.all(select(names, selection, `GROUP BY ${names} HAVING ${flaws} LIMIT 1`))).rows.length === 0;
}

/** Ranges of `chunkRows` rows each, however sparse or skewed the keys. Both outer ends are open. */
export async function cutRanges(session: Session, ordered: Ordered, chunkRows: number): Promise<Chunk<Range>[]> {
  const chunks: Chunk<Range>[] = [];
  let after: Border | undefined;
  for (;;) {
    const upTo = await borderAfter(session, ordered, { after }, chunkRows);
    if (!upTo) break;
    chunks.push({ part: { after, upTo }, rows: chunkRows });
    after = upTo;
  }
  const rows = await countRows(session, within(ordered, { after }), chunkRows);
  if (rows > 0) chunks.push({ part: { after }, rows });
  else delete chunks.at(-1)?.part.upTo;
  return chunks;
}

/** The rows of a range. Each page is fetched whole, so that no result is open while its rows are worked on. */
export async function* readRange(
  session: Session,
  ordered: Ordered,
  fields: Field[],
  range: Range,
): AsyncIterable<Rows> {
  let { after } = range;
  let pageRows = FIRST_PAGE_ROWS;
  for (;;) {
    let border: Border | undefined;
    let page: Rows | undefined;
    try {
      border = await borderAfter(session, ordered, { after, upTo: range.upTo }, pageRows);
      const rows = within(ordered, { after, upTo: border ?? range.upTo });
      const sql = select(selectList(fields), rows, orderBy(ordered.key));
      page = pageRows === 1 ? await session.all(sql) : await session.first(sql);
    } catch (error) {
      if (!(error instanceof StatementTimeout) || pageRows === 1) throw error;
    }
    // The page took too long, or its rows are larger than those before.
    if (!page?.isLast) {
      pageRows = Math.ceil(pageRows / 8);
      continue;
    }
    if (page.rows.length > 0) yield page;
    if (!border) return;
    after = border;
    pageRows = Math.min(MAX_PAGE_ROWS, 4 * pageRows, Math.ceil((pageRows * PAGE_BYTES) / Math.max(page.bytes, 1)));
  }
}

/** The key of the `rows`-th row of a range, if it has that many. */
async function borderAfter(
  session: Session,
  ordered: Ordered,
  range: Range,
  rows: number,
): Promise<Border | undefined> {
  const { key } = ordered;
  const sql = select(namesOf(key), within(ordered, range), `${orderBy(key)} LIMIT 1 OFFSET ${rows - 1}`);
  const [row] = (await session.all(sql)).rows;
  const border = row?.map((value) => (Buffer.isBuffer(value) ? value.toString('hex') : String(value)));
  if (border?.every((value, at) => value === range.after?.[at])) {
    throw new JobError(
      'BadData',
      `MySQL finds the key (${namesOf(key)}) of a row greater than itself, as happens with text that is invalid in ` +
        'its character set. Read the table with a `query` and no `key`.',
    );
  }
  return border;
}

function within({ selection, key }: Ordered, { after, upTo }: Range): Selection {
  return narrowed(selection, after && comparison(key, after, '>', '>'), upTo && comparison(key, upTo, '<', '<='));
}

/** `(a, b) > (x, y)` spelt out, because the short form does not use the whole index. */
function comparison([field, ...fields]: Field[], [value, ...values]: Border, strict: string, last: string): string {
  const name = quoteName(field!.column.name);
  const border = literal(field!.literal!, value!);
  if (fields.length === 0) return `${name} ${last} ${border}`;
  return `(${name} ${strict} ${border} OR (${name} = ${border} AND ${comparison(fields, values, strict, last)}))`;
}
