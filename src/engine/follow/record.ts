import { randomBytes } from 'node:crypto';
import { packBundle, readBundle } from '../../formats/bundle';
import type { SourceSpec } from '../../job/sources';
import { openDatabase } from '../../sources';
import type { LogState } from '../../sources/change-log';
import { unlessMissing } from '../../storage/errors';
import { digest } from '../../util/digest';
import type { JobContext } from '../context';

/** What a follow by the log remembers, from its start until `unfollow`. */
export interface FollowRecord {
  /** It is saved before anything is made in the source, so that `unfollow` finds that. */
  source: SourceSpec;
  token: string;
  /** Absent where the log must be started, or started again after a gap. */
  position?: unknown;
  /** The collection that the log is applied to, and the fingerprint of its job. Absent while a sync is due. */
  target?: string;
  /** Why a sync is due that reads every row. */
  gap?: string;
  /** Names the sync that was last asked for. An earlier one began before the position, and does not count. */
  awaited?: string;
}

const FORMAT = { kind: 'follow', version: 1 };

const keyOf = (workflowId: string) => `follows/${digest(workflowId)}`;

export function newRecord(source: SourceSpec): FollowRecord {
  return { source, token: randomBytes(4).toString('hex') };
}

export async function readFollow({ state }: JobContext, workflowId: string): Promise<FollowRecord | undefined> {
  return (await readBundle<FollowRecord>(FORMAT, state, keyOf(workflowId)).catch(unlessMissing))?.meta;
}

export function saveFollow({ state }: JobContext, workflowId: string, record: FollowRecord): Promise<void> {
  return state.write(keyOf(workflowId), packBundle(FORMAT, record));
}

/** Removes the record, and what the follow made in its source. Says what that was. */
export async function removeFollow(context: JobContext, workflowId: string): Promise<string[] | undefined> {
  const record = await readFollow(context, workflowId);
  const removed = record && (await openDatabase(record.source, context)!.removeLog(record.token));
  if (record) await context.state.remove(keyOf(workflowId));
  return removed;
}

export async function logStateOf(context: JobContext, record?: FollowRecord): Promise<LogState | undefined> {
  return record?.position ? openDatabase(record.source, context)!.logState(record.token, record.position) : undefined;
}
