import type { FollowProgress } from '../job/report';
import type { LogState } from '../sources/change-log';
import { hasConfig } from './config';
import { bytes, table, time } from './format';
import type { Options } from './options';

const PATIENCE_MS = 5000;

/** A follow that is paused or has stopped reports nothing, and that is when its slot grows. So the database is asked. */
export async function currentLogState(id: string, options: Options): Promise<LogState | undefined> {
  if (!hasConfig(options)) return undefined;
  const { inEnvironment } = await import('./environment.js');
  const { readOnlyContext } = await import('../engine/context.js');
  const { logStateOf, readFollow } = await import('../engine/follow/record.js');
  return inEnvironment(options, async (environment) => {
    const context = readOnlyContext(environment, AbortSignal.timeout(PATIENCE_MS));
    return (await logStateOf(context, await readFollow(context, id))) ?? { position: 'none', logBytes: undefined };
  }).catch(() => undefined);
}

export function describeFollow({ by, position, logBytes, lastError }: FollowProgress): string {
  const facts = [
    by && ['method', by === 'log' ? "the database's log" : 'polling'],
    position && ['position', position],
    logBytes !== undefined && [position?.includes('/') ? 'WAL held' : 'log to read', bytes(logBytes)],
    lastError && ['last error', `${time(lastError.atMs)} ${lastError.message}`],
  ];
  return table(facts.filter(Array.isArray), '  ');
}
