import { ApplicationFailure, Context } from '@temporalio/activity';
import type { Attempt, JobContext } from '../engine/context';
import { jobContext } from '../engine/context';
import type { WorkerEnvironment } from '../engine/environment';
import { TransientError, Unfinished, Waiting } from '../job/errors';
import { WorkerOutage } from '../job/outages';
import type { HeartbeatDetails, JobRef } from '../job/run';
import { SetupError } from '../net/errors';
import { Metrics } from '../temporal/metrics';
import { unlessAborted } from '../util/unless-aborted';
import { Deadline } from './deadline';
import { toFailure } from './failures';
import { LEASE_MS } from './job-control';
import { Pacer } from './pacer';

const TICK_MS = 1000;
/** Temporal Cloud bills each heartbeat. With a stall just short of the lease, the next is still in time. */
const HEARTBEAT_MS = 4000;
/** How long a cancelled attempt may take to finish the write that it has begun. */
const GRACE_MS = 5000;
/** Attempts that are killed cannot see their deadline pass, so from this one on it is checked at the start. */
const CRASH_LOOP_ATTEMPT = 10;
/** A service that asks for a shorter wait than this gets it, even at the very end of `retryFor`. */
const LONG_WAIT_MS = 60_000;

/** Runs one attempt at a step: with heartbeats, within the job's `retryFor`, and with its errors sorted. */
export async function attempt<Result>(
  environment: WorkerEnvironment,
  ref: JobRef,
  work: (context: JobContext, details: HeartbeatDetails) => Promise<Result>,
  heartbeatMs = HEARTBEAT_MS,
): Promise<Result> {
  const activity = Context.current();
  const { info, cancellationSignal } = activity;
  const { isRunning: wasKilled, ...earlier }: HeartbeatDetails = info.heartbeatDetails ?? {};
  const details: HeartbeatDetails = { ...earlier, rows: 0, note: undefined };
  const deadline = new Deadline(details, ref.retryForMs);
  const metrics = new Metrics(activity.metricMeter, ref.labels);
  if (info.attempt > 1) deadline.fail();
  // An attempt that fails says so in a last heartbeat, and counts itself.
  if (info.attempt > 1 && wasKilled !== false) metrics.retried('worker');

  const io = new AbortController();
  let lastBeat = Date.now();
  const checkLease = () => {
    if (Date.now() - lastBeat > LEASE_MS)
      io.abort(new WorkerOutage('The worker stalled for too long to continue safely.'));
  };
  let ticks = 0;
  const timer = setInterval(() => {
    checkLease();
    lastBeat = Date.now();
    // A retry shows early that it runs, in case it is what kills its workers.
    if (++ticks % (heartbeatMs / TICK_MS) === 0 || (ticks === 1 && info.attempt > 1)) activity.heartbeat(details);
  }, TICK_MS);
  let grace: NodeJS.Timeout | undefined;
  const onCancel = () => {
    const isOrderly = activity.cancellationDetails?.cancelRequested || activity.cancellationDetails?.workerShutdown;
    grace = setTimeout(() => io.abort(cancellationSignal.reason), isOrderly ? GRACE_MS : 0);
  };
  cancellationSignal.addEventListener('abort', onCancel);

  const pacer = new Pacer(AbortSignal.any([io.signal, cancellationSignal]), checkLease, (rows) => {
    details.rows! += rows;
    deadline.progress(details.rows);
  });
  const thisAttempt: Attempt = {
    signal: io.signal,
    stamp: `${info.currentAttemptScheduledTimestampMs}`.padStart(15, '0'),
    isRetry: info.attempt > 1 || ref.again === true,
    hasPlan: hasConnected(ref),
    maxBadRows: ref.maxBadRows,
    pace: (batches) => pacer.pace(batches),
    progress: (reached) => deadline.progress(reached),
    notify(note) {
      details.note = note;
    },
    async once<Value>(name: string, compute: () => Promise<Value>) {
      const result = details.done?.[name] ?? { value: await compute() };
      details.done = { ...details.done, [name]: result };
      return result.value as Value;
    },
  };

  try {
    // An attempt that only looks at a server's work is over in a moment, and needs no heartbeat at its start.
    if (wasKilled || (info.attempt > 1 && !details.waitedAt)) activity.heartbeat(details);
    if (info.attempt >= CRASH_LOOP_ATTEMPT && wasKilled && deadline.isOverdue()) {
      throw new WorkerOutage('Workers keep dying during this step, perhaps for lack of memory.');
    }
    details.isRunning = true;
    return await unlessAborted(work(jobContext(environment, ref.folder, thisAttempt), details), io.signal);
  } catch (thrown) {
    if (cancellationSignal.aborted) return await activity.cancelled;
    const error = io.signal.aborted ? io.signal.reason : reclassified(thrown, ref);
    deadline.fail(error);
    activity.heartbeat({ ...details, rows: 0, note: undefined, isRunning: false });
    const failure = toFailure(error, environment, Date.now() - info.scheduledTimestampMs);
    if (!failure.nonRetryable && !(error instanceof Waiting || error instanceof Unfinished)) {
      metrics.retried(error instanceof TransientError ? error.retryCause : 'other');
    }
    // A step with a single attempt leaves the deadline to the one that follows it.
    if (failure.nonRetryable || error instanceof Waiting || info.retryPolicy?.maximumAttempts === 1) throw failure;
    throw withinDeadline(failure, error, deadline);
  } finally {
    clearInterval(timer);
    clearTimeout(grace);
    cancellationSignal.removeEventListener('abort', onCancel);
    // Ends whatever a failure left in flight.
    io.abort(new TransientError('The attempt has ended.'));
  }
}

function hasConnected({ plan, hasRun }: JobRef): boolean {
  return plan !== undefined || hasRun === true;
}

/** In a job that has reached its connections before, what looks like a wrong setting is an outage. */
function reclassified(error: unknown, ref: JobRef): unknown {
  return hasConnected(ref) && error instanceof SetupError ? new TransientError(error.message, { cause: error }) : error;
}

/** The failure itself while it may be retried, and otherwise one that stops the job. */
function withinDeadline(failure: ApplicationFailure, error: unknown, deadline: Deadline): ApplicationFailure {
  const stop = (why: string) => ApplicationFailure.nonRetryable(`${failure.message} ${why}`, 'Unavailable');
  if (deadline.isOverdue()) {
    const seconds = Math.round(deadline.failingForMs / 1000);
    return stop(`It was retried without progress for ${seconds} s, as long as \`retryFor\` allows.`);
  }
  const waitMs = (error instanceof TransientError && error.retryAfterMs) || 0;
  if (waitMs < LONG_WAIT_MS || !deadline.isOverdue(waitMs)) return failure;
  const time = new Date(Date.now() + waitMs).toISOString().replace(/\.\d+/, '');
  return stop(`It asks us to come back at ${time}, which is later than \`retryFor\` allows.`);
}
