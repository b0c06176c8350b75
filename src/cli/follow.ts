import type { JobStatus } from '../client/status';
import type { FollowProgress } from '../job/report';
import type { Check } from '../operations/check-connections';
import type { LogState } from '../sources/change-log';
import { shellWord } from '../util/shell-word';
import { hasConfig } from './config';
import { bytes, oneLine, time } from './format';
import type { Options } from './options';

const PATIENCE_MS = 5000;
const NO_POSITION = 'none';

/** A follow that is paused or has stopped reports nothing, and that is when its slot grows. So the database is asked. */
export async function withCurrentLog(job: JobStatus, options: Options): Promise<JobStatus> {
  if (job.progress?.follow?.by !== 'log') return job;
  const follow = { ...job.progress.follow, ...(await currentLogState(job.id, options)) };
  const current = { ...job, progress: { ...job.progress, follow } };
  // What it advised when it stopped no longer holds.
  return job.error && isUnfollowed(current) ? { ...current, error: 'It has been unfollowed.' } : current;
}

export function isUnfollowed({ progress }: JobStatus): boolean {
  return progress?.follow?.position === NO_POSITION;
}

export function checkFailedFollow({ id, error = '', progress }: JobStatus): Check {
  // Only a follow by the log has a record whose removal shows that it was unfollowed.
  const dismiss =
    progress?.follow?.by === 'log'
      ? `temporal-milvus unfollow ${shellWord(id)}`
      : `temporal workflow delete --workflow-id ${shellWord(id)}`;
  const remedy = `See \`temporal-milvus status ${shellWord(id)}\`. If it is no longer wanted, run \`${dismiss}\`.`;
  return {
    subject: `follow ${oneLine(id)}`,
    state: 'failed',
    detail: `It has stopped: ${error.split('\n')[0]} ${remedy}`,
  };
}

async function currentLogState(id: string, options: Options): Promise<LogState | undefined> {
  if (!hasConfig(options)) return undefined;
  const { inEnvironment } = await import('./environment.js');
  const { readOnlyContext } = await import('../engine/context.js');
  const { logStateOf, readFollow } = await import('../engine/follow/record.js');
  return inEnvironment(options, async (environment) => {
    const context = readOnlyContext(environment, AbortSignal.timeout(PATIENCE_MS));
    return (await logStateOf(context, await readFollow(context, id))) ?? { position: NO_POSITION, logBytes: undefined };
  }).catch(() => undefined);
}

export function followFacts({ by, position, logBytes, lastError }: FollowProgress): string[][] {
  const facts = [
    by && ['method', by === 'log' ? "the database's log" : 'polling'],
    position && ['position', position],
    logBytes !== undefined && [position?.includes('/') ? 'WAL held' : 'log to read', bytes(logBytes)],
    lastError && ['last error', `${time(lastError.atMs)} ${lastError.message}`],
  ];
  return facts.filter(Array.isArray);
}
