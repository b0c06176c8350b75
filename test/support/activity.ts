import { randomUUID } from 'node:crypto';
import { asyncLocalStorage, CancelledFailure, Context } from '@temporalio/activity';
import { attempt } from '../../src/activities/attempt';
import { WorkerEnvironment } from '../../src/engine/environment';

export const SECRET = 'a-secret-token';

const environment = new WorkerEnvironment({
  staging: { connection: 'disk' },
  connections: {
    disk: { type: 'directory', path: '/nowhere' },
    milvus: { type: 'milvus', uri: '127.0.0.1:1', token: SECRET },
  },
});

/** Stands in for Temporal around one activity: it numbers the attempts, and hands each the last heartbeat. */
export function mockActivity(ref = {}) {
  const scheduledTimestampMs = Date.now();
  const workflowExecution = { workflowId: 'job', runId: randomUUID() };
  let stop = () => {};
  const activity = {
    attempts: 0,
    heartbeat: undefined,
    heartbeats: 0,
    /** The causes that the metric of retries was given. */
    retries: [],
    /** What the workflow's memo says. */
    progress: { paused: false, rowsPerSecond: undefined },
    cancel: () => stop(),

    /** Gives what the attempt gave or threw. */
    attempt(work) {
      const [abort, holder] = [new AbortController(), { details: undefined }];
      const cancelled = new Promise((_, reject) =>
        abort.signal.addEventListener('abort', () => reject(abort.signal.reason)),
      );
      cancelled.catch(() => {});
      stop = () => {
        holder.details = { cancelRequested: true };
        abort.abort(new CancelledFailure('CANCELLED'));
      };
      const info = {
        attempt: ++activity.attempts,
        heartbeatDetails: activity.heartbeat,
        scheduledTimestampMs,
        workflowExecution,
      };
      const beat = (details) =>
        Object.assign(activity, {
          heartbeat: JSON.parse(JSON.stringify(details)),
          heartbeats: activity.heartbeats + 1,
        });
      const context = new Context(info, cancelled, abort.signal, beat, client, undefined, meter, holder);
      const given = { folder: 'job/run', retryForMs: 3_600_000, ...ref };
      return asyncLocalStorage.run(context, () => attempt(environment, given, work)).catch((error) => error);
    },
  };
  const meter = {
    withTags: () => meter,
    createCounter: () => ({ add: (_, { cause }) => activity.retries.push(cause) }),
  };
  const describe = async () => ({ memo: { milvus: { progress: activity.progress } }, raw: {} });
  const client = { withDeadline: (_deadline, call) => call(), workflow: { getHandle: () => ({ describe }) } };
  return activity;
}
