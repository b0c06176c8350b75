import { ApplicationFailure, Context } from '@temporalio/activity';
import { type JobContext, jobContext } from '../engine/context';
import type { WorkerEnvironment } from '../engine/environment';
import { messageOf, TransientError, Unfinished } from '../job/errors';
import { HEARTBEAT_TIMEOUT_MS, type HeartbeatDetails, type JobRef } from '../job/run';
import { toFailure, Waiting } from './failures';
import { Pacer } from './pacer';

const BEAT_MS = 1000;
/** After a silence this long Temporal may be about to start a retry, so the attempt stops writing. */
const LEASE_MS = 0.75 * HEARTBEAT_TIMEOUT_MS;
/** How long a cancelled attempt may take to finish the write that it has begun. */
const GRACE_MS = 5000;
/** Attempts that are killed cannot see their deadline pass, so from this one on it is checked at the start. */
const CRASH_LOOP_ATTEMPT = 10;

/** Runs one attempt at a step: with heartbeats, within the job's `retryFor`, and with its faults sorted. */
export async function attempt<Result>(
  environment: WorkerEnvironment,
  ref: JobRef,
  work: (context: JobContext) => Promise<Result>,
): Promise<Result> {
  const activity = Context.current();
  const { info, cancellationSignal } = activity;
  const earlier: HeartbeatDetails = info.heartbeatDetails ?? {};
  const details: HeartbeatDetails = {
    reached: earlier.reached,
    failingSince: info.attempt > 1 ? (earlier.failingSince ?? Date.now()) : undefined,
  };
  const isOverdue = () => Date.now() - (details.failingSince ?? Date.now()) >= ref.retryForMs;

  const io = new AbortController();
  let lastBeat = Date.now();
  const checkLease = () => {
    if (Date.now() - lastBeat > LEASE_MS)
      io.abort(new TransientError('The worker stalled for too long to continue safely.'));
  };
  const timer = setInterval(() => {
    checkLease();
    lastBeat = Date.now();
    activity.heartbeat(details);
  }, BEAT_MS);
  let grace: NodeJS.Timeout | undefined;
  const onCancel = () => {
    const isOrderly = activity.cancellationDetails?.cancelRequested || activity.cancellationDetails?.workerShutdown;
    grace = setTimeout(() => io.abort(cancellationSignal.reason), isOrderly ? GRACE_MS : 0);
  };
  cancellationSignal.addEventListener('abort', onCancel);

  const pacer = new Pacer(AbortSignal.any([io.signal, cancellationSignal]), checkLease, (rows) => {
    details.rows = (details.rows ?? 0) + rows;
  });
  try {
    if (info.attempt > 1) activity.heartbeat(details);
    if (info.attempt >= CRASH_LOOP_ATTEMPT && earlier.isRunning && isOverdue()) {
      throw new TransientError('Workers keep dying during this step, perhaps for lack of memory.');
    }
    details.isRunning = true;
    return await work(
      jobContext(environment, ref.folder, {
        signal: io.signal,
        stamp: `${info.currentAttemptScheduledTimestampMs}`.padStart(15, '0'),
        isRetry: info.attempt > 1 || ref.again === true,
        pace: (batches) => pacer.pace(batches),
        notify: (note) => {
          details.note = note;
        },
      }),
    );
  } catch (thrown) {
    if (cancellationSignal.aborted) return await activity.cancelled;
    const error = io.signal.aborted ? io.signal.reason : thrown;
    // The deadline is for a step that is stuck, so it starts again whenever an attempt gets further than the last.
    const reached = error instanceof Unfinished ? error.reached : (details.rows ?? 0);
    if (reached > (details.reached ?? 0) || error instanceof Waiting)
      Object.assign(details, { reached, failingSince: Date.now() });
    details.failingSince ??= Date.now();
    activity.heartbeat({ ...details, rows: 0, note: undefined, isRunning: false });

    const failure = toFailure(error, environment);
    // A step with a single attempt leaves the deadline to the one that follows it.
    if (failure.nonRetryable || !isOverdue() || error instanceof Waiting || info.retryPolicy?.maximumAttempts === 1)
      throw failure;
    const seconds = Math.round((Date.now() - details.failingSince) / 1000);
    throw ApplicationFailure.nonRetryable(
      `${messageOf(failure)} It was retried for ${seconds} s, as long as \`retryFor\` allows.`,
      'Unavailable',
    );
  } finally {
    clearInterval(timer);
    clearTimeout(grace);
    cancellationSignal.removeEventListener('abort', onCancel);
    // Ends whatever a failure left in flight.
    io.abort(new TransientError('The attempt has ended.'));
  }
}
