import type { RecordBatch } from 'apache-arrow';
import { JobError } from '../../job/errors';
import type { Chunk } from '../source';
import type { Field, Piece, Selection, Session } from './dialect';
import { StatementTimeout } from './errors';
import { allOf, countRows, firstOf, isInteger, namesOf, narrowed, orderBy, select } from './select';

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
/** Integer keys count as dense when at least one in so many is in use. */
const MAX_SPARSENESS = 4;
/** The most pieces of a range's keys that are held at once. */
const MAX_KEY_PIECES = 4;

/**
 * Whether a key that no unique index vouches for can be cut into ranges all the same. With duplicates a page has no
 * bound and no fixed order, a NULL is in no range, and without an index each page would cost a pass over all rows.
 */
export async function canCutRanges(session: Session, { selection, key }: Ordered): Promise<boolean> {
  if (key.length === 0 || key.some((field) => !field.literal)) return false;
  const { dialect } = session;
  const names = namesOf(dialect, key);
  const plan = await session.explain(select(names, selection, `${orderBy(dialect, key)} LIMIT 1`));
  if (!plan || plan.buffersRows) return false;
  const flaws = ['COUNT(*) > 1', ...key.map(({ column }) => `${dialect.quoteName(column.name)} IS NULL`)].join(' OR ');
  return (await session.texts(select(names, selection, `GROUP BY ${names} HAVING ${flaws} LIMIT 1`))).length === 0;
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
  const rows = await countRows(session, within(session, ordered, { after }), chunkRows);
  if (rows > 0) chunks.push({ part: { after }, rows });
  else delete chunks.at(-1)?.part.upTo;
  return chunks;
}

/** Ranges of at most `chunkRows` rows each, without a pass over the index. Undefined unless keys are dense integers. */
export async function cutDenseRanges(
  session: Session,
  { selection, key }: Ordered,
  chunkRows: number,
): Promise<Chunk<Range>[] | undefined> {
  if (key.length > 1 || !isInteger(key[0]!)) return undefined;
  const name = namesOf(session.dialect, key);
  const [ends] = await session.texts(select(`MIN(${name}), MAX(${name})`, { ...selection, conditions: [] }));
  if (!ends?.[0] || !ends[1]) return undefined;
  const [first, width] = [BigInt(ends[0]), BigInt(chunkRows)];
  const count = Number((BigInt(ends[1]) - first) / width) + 1;
  const rows = (await session.explain(select('1', selection)))?.rows ?? 0;
  if (count > MAX_SPARSENESS * Math.ceil(rows / chunkRows)) return undefined;
  const border = (at: number) => (at === 0 || at === count ? undefined : [String(first + BigInt(at) * width - 1n)]);
  return Array.from({ length: count }, (_, at) => ({
    part: { after: border(at), upTo: border(at + 1) },
    rows: Math.min(chunkRows, Math.ceil(rows / count)),
  }));
}

/** The rows of a range. Each page is fetched whole, so that no result is open while its rows are worked on. */
export async function* readRange(
  session: Session,
  ordered: Ordered,
  fields: Field[],
  range: Range,
  rowBytes = 1,
): AsyncIterable<RecordBatch> {
  let { after } = range;
  let pageRows = Math.min(FIRST_PAGE_ROWS, Math.ceil(PAGE_BYTES / rowBytes));
  for (;;) {
    let border: Border | undefined;
    let page: Piece | undefined;
    try {
      border = await borderAfter(session, ordered, { after, upTo: range.upTo }, pageRows);
      const selection = within(session, ordered, { after, upTo: border ?? range.upTo });
      const pieces = session.rows(fields, selection, orderBy(session.dialect, ordered.key));
      if (pageRows > 1) page = await firstOf(pieces);
      else {
        // Rows that were inserted since the border was found can make even this page large.
        const all = await allOf(pieces);
        page = all.pop();
        yield* all.map(({ batch }) => batch);
      }
    } catch (error) {
      if (!(error instanceof StatementTimeout) || pageRows === 1) throw error;
    }
    // The page took too long, or its rows are larger than those before.
    if (!page?.isLast) {
      pageRows = Math.ceil(pageRows / 8);
      continue;
    }
    if (page.batch.numRows > 0) yield page.batch;
    if (!border) return;
    after = border;
    pageRows = Math.min(MAX_PAGE_ROWS, 4 * pageRows, Math.ceil((pageRows * PAGE_BYTES) / Math.max(page.bytes, 1)));
  }
}

/** One column of a range. It is small, so one statement fetches it, and pages are only for when that fails. */
export async function* readKeyRange(
  session: Session,
  ordered: Ordered,
  field: Field,
  range: Range,
): AsyncIterable<RecordBatch> {
  const pieces: Piece[] = [];
  try {
    for await (const piece of session.rows([field], within(session, ordered, range))) {
      if (pieces.push(piece) === MAX_KEY_PIECES) break;
    }
  } catch (error) {
    if (!(error instanceof StatementTimeout)) throw error;
  }
  if (pieces.at(-1)?.isLast) yield* pieces.map(({ batch }) => batch).filter((batch) => batch.numRows > 0);
  else yield* readRange(session, ordered, [field], range);
}

/** The key of the `rows`-th row of a range, if it has that many. */
async function borderAfter(
  session: Session,
  ordered: Ordered,
  range: Range,
  rows: number,
): Promise<Border | undefined> {
  const { dialect } = session;
  const names = namesOf(dialect, ordered.key);
  const sql = select(names, within(session, ordered, range), `ORDER BY ${names} LIMIT 1 OFFSET ${rows - 1}`);
  const [border] = (await session.texts(sql)) as Border[];
  if (border?.every((value, at) => value === range.after?.[at])) {
    throw new JobError(
      'BadData',
      `${dialect.title} finds the key (${names}) of a row greater than itself, as happens with text that is invalid ` +
        'in its character set. Read the table with a `query` and no `key`.',
    );
  }
  return border;
}

function within({ dialect }: Session, { selection, key }: Ordered, { after, upTo }: Range): Selection {
  return narrowed(selection, after && dialect.compare(key, '>', after), upTo && dialect.compare(key, '<=', upTo));
}
