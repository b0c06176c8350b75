import { quoteTable } from './sql';
import type { Result } from './statement';

/** Operations that bring rows with any watermark, and yet keep the table's id. */
const REWRITE = /RESTORE|REPLACE TABLE|CLONE/i;
/** For the commits that land while we ask, since the history starts at the newest. */
const SPARE_COMMITS = 100;
/** An inline result holds 25 MiB. */
const MOST_COMMITS = 5000;

/** Whether the table may have been restored or replaced after version `since` and up to `version`. */
export async function mayBeRewritten(
  table: string,
  since: number,
  version: number,
  ask: (sql: string) => Promise<Result>,
): Promise<boolean> {
  const count = version - since;
  if (count === 0) return false;
  if (count < 0 || count > MOST_COMMITS) return true;
  const { columns, values } = await ask(`DESCRIBE HISTORY ${quoteTable(table)} LIMIT ${count + SPARE_COMMITS}`);
  const cell = (row: (string | null)[], name: string) => row[columns.findIndex((column) => column.name === name)] ?? '';
  const commits = values.filter(
    (row) => Number(cell(row, 'version')) > since && Number(cell(row, 'version')) <= version,
  );
  return commits.length < count || commits.some((row) => REWRITE.test(cell(row, 'operation')));
}
