import { sourceIdentity } from '../../sources';
import { digest } from '../../util/digest';
import { survey } from '../plan/build';
import { chooseJob } from '../rebuild/choose-job';
import { followByLog } from './by-log';
import { followByPolling } from './by-polling';
import { openLog } from './method';
import { newRecord, readFollow, removeFollow } from './record';
import type { Next, Slice } from './slice';

/** Plans afresh, since the alias, the job or the table may have changed, and then follows until the slice is over. */
export async function followSlice(slice: Slice): Promise<Next> {
  const { context, request, control } = slice;
  const chosen = await chooseJob(context, request);
  const { source } = chosen.job;
  const stored = await readFollow(context, control.workflowId);
  const isOfThisTable = stored && digest(sourceIdentity(stored.source)) === digest(sourceIdentity(source));
  if (isOfThisTable && slice.progress.follow.by === undefined) {
    // A slice that fails tells its workflow nothing, and a resumed follow must know of its slot to warn of it.
    slice.report({ by: 'log' });
    return {};
  }
  const record = isOfThisTable ? stored : newRecord(source);

  const mayUseLog = !request.poll && (source.type === 'mysql' || source.type === 'postgres');
  const draft = mayUseLog ? await (await survey(context, { ...chosen, reads: 'keys' })).draft() : undefined;
  const log = draft && (await openLog(context, draft, record.token));
  const usesLog = log !== undefined && !('whyNot' in log);
  try {
    // A slot that nobody reads would fill the server's disk.
    if (stored && !(usesLog && isOfThisTable)) await removeFollow(context, control.workflowId);
    return await (usesLog ? followByLog(slice, draft!, log, record) : followByPolling(slice));
  } finally {
    if (usesLog) log.close();
  }
}
