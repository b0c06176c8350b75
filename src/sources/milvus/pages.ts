import type { Data, RecordBatch } from 'apache-arrow';
import { BATCH_BYTES, batchBytes, dataOf } from '../../data/batches';
import type { Column } from '../../data/columns';
import { concatBatches } from '../../data/concat';
import { keyReader, keyText } from '../../data/keys';
import type { KeyRange } from '../../milvus/filters';
import { Code, hasCode } from '../../milvus/status';
import { MAX_PAGE_ROWS, type Scan, type Window } from './scan';

/** The server prepares the next pages while one is being used. */
const IN_FLIGHT = 3;
/** A little under a batch, so that a page of slightly larger rows need not be cut in two. */
const PAGE_BYTES = BATCH_BYTES * 0.9;

interface Page {
  range: KeyRange;
  keys: Data;
}

/** The rows of these windows in the order of their keys. Pages are sized by the rows seen last, at first `sample`. */
export async function* readPages(
  scan: Scan,
  fields: Column[],
  windows: Window[],
  sample: RecordBatch,
): AsyncIterable<RecordBatch> {
  let pageRows = rowsPerPage(sample);
  let refusedRows = Number.POSITIVE_INFINITY;

  async function fetchPage(page: Page): Promise<RecordBatch> {
    const { length } = page.keys;
    try {
      const rows = await scan.rows(fields, page.range);
      return hasAll(dataOf(rows, scan.key.name), page.keys) ? rows : await fetchAgain(scan, fields, page.range);
    } catch (error) {
      if (!hasCode(error, Code.tooLarge) || length < 2) throw error;
      refusedRows = Math.min(refusedRows, length);
      const half = length >> 1;
      return concatBatches([await fetchPage(cut(page, 0, half)), await fetchPage(cut(page, half, length))]);
    }
  }

  const pending: Promise<RecordBatch>[] = [];
  // The first page comes alone, since a reader that takes a sample may want no other.
  let inFlight = 1;
  async function next(): Promise<RecordBatch> {
    const rows = await pending.shift()!;
    inFlight = IN_FLIGHT;
    if (rows.numRows > 0) pageRows = rowsPerPage(rows);
    return rows;
  }

  for (const window of windows) {
    for (let start = 0, end = 0; start < window.keys.length; start = end) {
      end = Math.min(window.keys.length, start + Math.min(pageRows, Math.floor(refusedRows / 2)));
      const rows = fetchPage(cut(window, start, end));
      // Its failure is thrown when its turn comes, or never if the reader has stopped.
      rows.catch(() => {});
      if (pending.push(rows) >= inFlight) yield await next();
    }
  }
  while (pending.length > 0) yield await next();
}

function rowsPerPage(like: RecordBatch): number {
  const rows = like.numRows === 0 ? 1000 : (PAGE_BYTES * like.numRows) / batchBytes(like);
  return Math.max(1, Math.min(Math.floor(rows), MAX_PAGE_ROWS));
}

function cut({ range, keys }: Page, start: number, end: number): Page {
  const after = start === 0 ? range.after : keyText(keys, start - 1);
  const last = end === keys.length ? range.last : keyText(keys, end - 1);
  return { range: { after, last }, keys: keys.slice(start, end - start) };
}

/** Both are in the order of keys. A mere count would let a new row hide one that the server left out. */
function hasAll(found: Data, listed: Data): boolean {
  const [foundAt, listedAt] = [keyReader(found), keyReader(listed)];
  let next = 0;
  for (let row = 0; row < found.length && next < listed.length; row++) if (foundAt(row) === listedAt(next)) next++;
  return next === listed.length;
}

/** A page that lacks rows is right only if they have been deleted since their keys were listed. */
async function fetchAgain(scan: Scan, fields: Column[], range: KeyRange): Promise<RecordBatch> {
  const present = scan.at({});
  return (await present.provenRows(fields, range, await present.count(range))).rows;
}
