import { Context } from '@temporalio/activity';
import { type Client, WorkflowExecutionAlreadyStartedError, WorkflowNotFoundError } from '@temporalio/client';
import type { JobContext } from '../engine/context';
import { writeOwner } from '../engine/staging/owner';
import { Waiting } from '../job/errors';
import { type JobMemo, MEMO_KEY, syncIdOf } from '../job/run';
import type { SinkSpec } from '../job/sinks';
import { openCollection, openSink } from '../sinks/index';
import { quoted } from '../util/quoted';

interface Holder {
  workflowId: string;
  folder: string;
  /** Whether it lets go when asked to, as a follow does. */
  yields?: boolean;
}

interface Locking {
  isCandidate?: boolean;
  yields?: boolean;
}

const LOOK_AGAIN_MS = { atFollow: 1000, least: 2000, most: 10_000 };

/** Starts the workflow whose id stands for the job's target, or waits for the job that did. Gives that id. */
export async function lockTarget(
  context: JobContext,
  sink: SinkSpec,
  { isCandidate, yields }: Locking = {},
): Promise<string> {
  const { client, info } = Context.current();
  const name = isCandidate ? openCollection(sink, context).candidateLockName() : openSink(sink, context).lockName();
  const lock = `milvus-lock/${await name}`;
  const me: Holder = { workflowId: info.workflowExecution!.workflowId, folder: context.folder, yields };
  await writeOwner(context.staging, { namespace: client.options.namespace, workflowId: me.workflowId });
  const start = () =>
    client.workflow.start('milvusCollectionLock', {
      workflowId: lock,
      taskQueue: info.taskQueue,
      memo: { holder: me },
      staticSummary: 'Keeps other jobs from writing this target',
    });

  try {
    await start();
    return lock;
  } catch (error) {
    if (!(error instanceof WorkflowExecutionAlreadyStartedError)) throw error;
  }
  const { memo, runId, status } = await client.workflow.getHandle(lock).describe();
  const holder = memo?.holder as Holder;
  if (status.name === 'RUNNING' && holder.folder === me.folder) return lock;
  if (await isRunning(client, holder)) {
    if (holder.yields && !memo?.isWanted) await unlessEnded(client.workflow.getHandle(lock, runId).signal('request'));
    // Each retry is an action that Temporal Cloud bills.
    const { atFollow, least, most } = LOOK_AGAIN_MS;
    const retryAfterMs = holder.yields
      ? atFollow
      : Math.min(Math.max((Date.now() - info.scheduledTimestampMs) / 20, least), most);
    const message =
      me.workflowId === syncIdOf(holder.workflowId)
        ? 'Taking over from the follow that started this sync.'
        : `Waiting for the job ${quoted(holder.workflowId)}, which writes to the same place.`;
    throw new Waiting(message, { retryAfterMs: Math.round(retryAfterMs) });
  }
  await unlessEnded(client.workflow.getHandle(lock, runId).terminate('Its holder has ended.'));
  throw new Waiting('Taking over from a job that has ended.', { retryAfterMs: 1 });
}

/** Runs of a named job share their id, so only the folder shows that a late attempt no longer holds the lock. */
export async function unlockTarget(folder: string, lock: string): Promise<void> {
  const { client } = Context.current();
  const described = await unlessEnded(client.workflow.getHandle(lock).describe());
  if ((described?.memo?.holder as Holder | undefined)?.folder !== folder) return;
  await unlessEnded(client.workflow.getHandle(lock, described!.runId).signal('release'));
}

export async function isWanted(lock: string): Promise<boolean> {
  const described = await unlessEnded(Context.current().client.workflow.getHandle(lock).describe());
  return described?.memo?.isWanted === true;
}

async function isRunning(client: Client, { workflowId, folder }: Holder): Promise<boolean> {
  const job = await unlessEnded(client.workflow.getHandle(workflowId).describe());
  const memo = job?.memo?.[MEMO_KEY] as JobMemo | undefined;
  // Just after a continue-as-new there is no memo yet.
  return job?.status.name === 'RUNNING' && (memo?.folder ?? folder) === folder;
}

export async function unlessEnded<Value>(call: Promise<Value>): Promise<Value | undefined> {
  return call.catch((error) => (error instanceof WorkflowNotFoundError ? undefined : Promise.reject(error)));
}
