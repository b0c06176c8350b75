import { JobError } from '../../job/errors';
import type { SyncSpec } from '../../job/job';
import { overlapOf } from '../overlap';
import { quote } from './sql';

const INTEGER = /^(TINYINT|SMALLINT|INT|BIGINT|DECIMAL\(\d+, ?0\))$/;
const TIME = /^(TIMESTAMP|TIMESTAMP_NTZ|DATE)$/;

/** How far a sync has read. `value` is an integer, or for a time the milliseconds since 1970. */
export interface Watermark {
  column: string;
  type: string;
  value: string;
}

/**
 * The mark for a column whose highest value is `highest`. A time is held to the warehouse's `now`, so that one row
 * dated in the future cannot hide the changes until then.
 */
export function watermarkOf(
  sync: SyncSpec,
  sqlType: string,
  highest: string | null,
  now: string,
): Watermark | undefined {
  const column = sync.watermark!;
  const type = sqlType.toUpperCase();
  if (!INTEGER.test(type) && !TIME.test(type)) {
    throw new JobError('BadInput', `The watermark "${column}" is ${type}. Choose a timestamp, date or integer column.`);
  }
  overlapOf(sync, INTEGER.test(type));
  if (highest === null) return undefined;
  const value = INTEGER.test(type) ? highest : Math.min(parseTime(highest), parseTime(now));
  return Number.isNaN(value) ? undefined : { column, type, value: String(value) };
}

/** The condition for rows that may have changed since. A row without a watermark always may have. */
export function changedSince({ column, type, value }: Watermark, sync: SyncSpec): string {
  const from = BigInt(value) - BigInt(overlapOf(sync, INTEGER.test(type)));
  return `${quote(column)} >= ${INTEGER.test(type) ? from : timeLiteral(type, Number(from))} OR ${quote(column)} IS NULL`;
}

/** Whether the column's highest value is now below the mark, which would then hide every change. */
export function hasFallen(since: Watermark, now: Watermark | undefined): boolean {
  return now?.type !== since.type || BigInt(now.value) < BigInt(since.value);
}

/** A time without a zone is counted as if in UTC, and `timeLiteral` undoes that. */
function parseTime(text: string): number {
  const iso = text.replace(' ', 'T');
  return Date.parse(/T[\d:.]+$/.test(iso) ? `${iso}Z` : iso);
}

function timeLiteral(type: string, ms: number): string {
  const iso = new Date(ms).toISOString();
  return `${type} '${type === 'DATE' ? iso.slice(0, 10) : type === 'TIMESTAMP' ? iso : iso.slice(0, -1)}'`;
}
