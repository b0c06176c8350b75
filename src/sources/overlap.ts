import { JobError } from '../job/errors';
import type { SyncSpec } from '../job/job';
import { milliseconds } from '../job/values';

const DEFAULT_OVERLAP = '5m';

/** How far behind its mark a sync reads: a count for an integer watermark, and milliseconds for a time. */
export function overlapOf({ watermark, overlap }: SyncSpec, isInteger: boolean): number {
  if (overlap === 0) return 0;
  if (isInteger && typeof overlap !== 'string') return overlap ?? 0;
  if (!isInteger && typeof overlap !== 'number') return Math.ceil(milliseconds(overlap ?? DEFAULT_OVERLAP));
  const [kind, form] = isInteger ? ['an integer', 'a count, such as 1000'] : ['a time', 'a duration, such as 5m'];
  throw new JobError('BadInput', `The watermark "${watermark}" is ${kind}, so the sync's \`overlap\` must be ${form}.`);
}
