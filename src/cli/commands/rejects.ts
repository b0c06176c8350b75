import { quoted } from '../../util/quoted';
import { cell, table } from '../format';
import type { Options } from '../options';
import { print } from '../output';
import { rejectsOf } from '../rejects';
import { findJob } from '../temporal';

export async function rejects(id: string, options: Options & { limit?: number }): Promise<void> {
  const found = await rejectsOf(await findJob(id, options), options, options.limit);
  const rows = found.map(({ key, field, reason, row }) => [cell(key ?? '(none)'), cell(field), reason, cell(row, 100)]);
  const text =
    found.length > 0 ? table([['KEY', 'FIELD', 'REASON', 'ROW'], ...rows]) : `${quoted(id)} has rejected no rows.`;
  print(options, found, text);
}
