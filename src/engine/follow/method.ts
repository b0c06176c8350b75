// Whether a job is followed by its database's log, or by polling its sync.

import { JobError } from '../../job/errors';
import type { ResolvedJob } from '../../job/shorthands';
import { openDatabase } from '../../sources';
import type { ChangeLog, NoLog } from '../../sources/change-log';
import { joinTexts } from '../../transforms/key/joined';
import type { JobContext } from '../context';
import type { Plan } from '../plan/plan';
import { mayChangeKeys, splits } from '../sync/keys';

export function checkFollowable({ sync, sink }: ResolvedJob): void {
  if (sync && sink.type === 'milvus') return;
  const remedy = sink.type === 'milvus' ? 'Add `sync: { deletes: true }` to it.' : 'Schedule it instead.';
  throw new JobError('BadInput', `Only a job with \`sync\` and a \`milvus\` sink can be followed. ${remedy}`);
}

type Planned = Pick<Plan, 'job' | 'input' | 'steps' | 'sink' | 'sync'>;

export async function openLog(context: JobContext, plan: Planned, token: string): Promise<ChangeLog | NoLog> {
  const { job, sync } = plan;
  const database = openDatabase(job.source, context);
  if (!database) return { whyNot: `a \`${job.source.type}\` source has no log of its changes` };
  if (job.transforms.some(({ type }) => type === 'join'))
    return { whyNot: 'the other side of its `join` can change too' };
  const { joinedKey, sourceKey, readsByKey } = sync!.ledger!;
  const columns = (joinedKey ?? (sourceKey && [sourceKey]))?.map(({ name }) => name);
  if (!columns || !readsByKey) {
    const cause = mayChangeKeys(plan, 0)
      ? 'a `custom` step makes or changes its key'
      : "rows cannot be read by the collection's key";
    return { whyNot: cause };
  }
  return database.openLog({ columns, token });
}

/** The ledger's key for the values that the log gives. */
export function ledgerKeyOf(plan: Planned): (values: string[]) => string {
  const { joinedKey, sourceKey } = plan.sync!.ledger!;
  if (joinedKey || splits(plan)) return joinTexts;
  return sourceKey!.type === 'Bytes' ? ([hex]) => Buffer.from(hex!, 'hex').toString('base64') : ([value]) => value!;
}

export function notReady(missing: string[]): JobError {
  return new JobError(
    'BadInput',
    `The database's log cannot be followed yet. Have an administrator run this, or follow with \`--poll\`:\n  ${missing.join('\n  ')}`,
  );
}
