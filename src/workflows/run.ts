import {
  ApplicationFailure,
  CancellationScope,
  condition,
  continueAsNew,
  metricMeter,
  setCurrentDetails,
  setHandler,
  upsertMemo,
  workflowInfo,
} from '@temporalio/workflow';
import type { FollowProgress, Phase, Progress, Report } from '../job/report';
import type { Overrides } from '../job/run';
import {
  folderOf,
  type JobLabels,
  type JobLimits,
  type JobMemo,
  type JobRef,
  MEMO_KEY,
  PAUSED,
  type PlanSummary,
  type SliceRequest,
} from '../job/run';
import { addTallies, countsOf, type Tally, tooManyBadRows } from '../job/tally';
import { Metrics } from '../temporal/metrics';
import { plural } from '../util/plural';
import { failureOf } from './failures';
import { operation } from './origin';
import { pauseSignal, progressQuery, resumeSignal, throttleSignal } from './signals';

/** All that one run passes to the next, whatever the size of the job. A resumed job is given `folder` and `plan`. */
export type ContinueAsNewState = Partial<State>;

interface State {
  folder: string;
  plan?: string;
  /** Continue as new at this length of history, if Temporal has not suggested it by then. */
  maxHistoryEvents?: number;
  isResumed: boolean;
  overrides?: Overrides;
  limits?: JobLimits;
  labels?: JobLabels;
  /** Running jobs hold the summary of their plan under this name. */
  outline?: PlanSummary;
  paused: boolean;
  /** Null once a signal has lifted the job's limit. */
  rowsPerSecond?: number | null;
  /** The results of finished steps, by name. */
  results: Record<string, { value: unknown }>;
  /** How far the current `forEach` has come. */
  cursor: { next: number; done: number; count: number; rows: number };
  tally: Tally;
  phase: Phase;
  phaseStartMs: number;
  msByPhase: Partial<Record<Phase, number>>;
  /** Set by the follow whose sync this is. */
  child?: { readsAll: boolean };
  following?: Following;
}

/** What a follow carries from slice to slice. */
export interface Following {
  progress: FollowProgress;
  /** The rows that it deleted in each of the last 24 hours, by the hour's number. */
  deleted: Record<number, number>;
  hasRun?: boolean;
  synced?: SliceRequest['synced'];
  waitMs?: number;
}

type Ending = Pick<JobMemo, 'outcome' | 'failure'>;

const noCursor = () => ({ next: 0, done: 0, count: 0, rows: 0 });

/**
 * The bookkeeping of a job: pausing, progress and continue-as-new. After a continue-as-new the job's steps run again from the
 * top, and those that had finished give their results at once.
 */
export class Run {
  readonly state: State;
  /** Whether the run has begun to recover from a reset. */
  isRecovering = false;
  /** Hears of each signal, so that a follow can pass it on to its sync. */
  onSignal?: (name: string, ...args: unknown[]) => void;
  private readonly isFolderGiven: boolean;

  constructor(
    /** The workflow's own first argument. */
    readonly input: unknown,
    handover?: ContinueAsNewState,
  ) {
    const { workflowId, firstExecutionRunId } = workflowInfo();
    this.isFolderGiven = handover?.folder !== undefined;
    this.state = {
      folder: `${folderOf(workflowId)}/${firstExecutionRunId}`,
      isResumed: handover?.plan !== undefined,
      paused: false,
      results: {},
      cursor: noCursor(),
      tally: {},
      phase: 'waiting',
      phaseStartMs: Date.now(),
      msByPhase: {},
      ...handover,
    };
    const obey = (name: string, changes: Partial<State>, ...args: unknown[]) => {
      this.update(changes);
      this.onSignal?.(name, ...args);
    };
    setHandler(progressQuery, () => this.progress());
    setHandler(pauseSignal, () => obey(pauseSignal.name, { paused: true }));
    setHandler(resumeSignal, () => obey(resumeSignal.name, { paused: false }));
    setHandler(throttleSignal, (given) => {
      const rate = Number(given ?? 0);
      if (rate >= 0) obey(throttleSignal.name, { rowsPerSecond: rate || null }, rate);
    });
    this.publish();
  }

  get ref(): JobRef {
    const { folder, plan, limits, overrides, labels } = this.state;
    return { folder, plan, retryForMs: limits?.retryForMs ?? 0, maxBadRows: overrides?.maxBadRows, labels };
  }

  get metrics(): Metrics {
    return new Metrics(metricMeter, this.state.labels);
  }

  get summary(): PlanSummary {
    return this.state.outline!;
  }

  get concurrency(): number {
    const { concurrency, maxConcurrency = Number.POSITIVE_INFINITY } = this.summary;
    return Math.min(this.state.overrides?.concurrency ?? concurrency, maxConcurrency);
  }

  get timings(): Pick<Report, 'seconds' | 'secondsByPhase'> {
    const phases = Object.entries(this.state.msByPhase);
    return {
      seconds: phases.reduce((sum, [, ms]) => sum + ms, 0) / 1000,
      secondsByPhase: Object.fromEntries(phases.map(([phase, ms]) => [phase, ms / 1000])),
    };
  }

  /** Takes the job's limits, and the folder that the check gave: the runs of a cron workflow share their first run's id. */
  begin({ folder, labels, ...limits }: JobLimits): void {
    this.state.labels = labels && { ...labels, operation: this.state.child ? 'follow' : operation() };
    this.update({ limits: this.overridden(limits), ...(folder && !this.isFolderGiven && { folder }) });
  }

  /** Runs `work` once in the job's life. */
  async step<Value>(phase: Phase, name: string, work: () => Promise<Value>): Promise<Value> {
    if (!this.state.results[name]) {
      this.enter(phase);
      await condition(() => !this.state.paused);
      const value = await work();
      this.state.results[name] = { value };
    }
    return this.state.results[name].value as Value;
  }

  /** A step that revises the plan. */
  async plan(phase: Phase, name: string, work: () => Promise<PlanSummary>): Promise<PlanSummary> {
    return this.step(phase, name, async () => {
      const summary = await work();
      if (summary.limits) this.state.limits = this.overridden(summary.limits);
      this.update({ outline: summary, plan: summary.plan, tally: summary.tally ?? this.state.tally });
      return summary;
    });
  }

  /** Runs `work` for 0 to `count`, a bounded number at a time. A failure stops the rest, and waits for them. */
  async forEach(phase: Phase, name: string, count: number, work: (ref: JobRef, index: number) => Promise<Tally>) {
    await this.step(phase, name, async () => {
      const { cursor } = this.state;
      cursor.count = count;
      const scope = new CancellationScope();
      const failures: unknown[] = [];
      const lane = async () => {
        while (cursor.next < count && failures.length === 0 && !this.historyIsLong()) {
          const index = cursor.next++;
          this.count(await this.acrossPauses((ref) => work(ref, index)));
        }
      };
      const stopAll = (error: unknown) => {
        failures.push(error);
        scope.cancel();
      };
      await scope.run(() => Promise.all(Array.from({ length: this.concurrency }, () => lane().catch(stopAll))));

      if (failures.length > 0) throw failures[0];
      if (cursor.next < count) {
        // The next run would not hear of a cancellation that this one has received.
        if (scope.consideredCancelled) await scope.cancelRequested;
        await continueAsNew(this.input, this.state);
      }
      this.state.cursor = noCursor();
    });
  }

  update(changes: Partial<State>, ending?: Ending): void {
    Object.assign(this.state, changes);
    this.publish(ending);
  }

  enter(phase: Phase): void {
    const { state } = this;
    if (phase === state.phase) return;
    state.msByPhase[state.phase] = (state.msByPhase[state.phase] ?? 0) + Date.now() - state.phaseStartMs;
    this.update({ phase, phaseStartMs: Date.now() });
  }

  private overridden(limits: JobLimits): JobLimits {
    const { maxBadRows = limits.maxBadRows, retryForMs = limits.retryForMs } = this.state.overrides ?? {};
    return { ...limits, maxBadRows, retryForMs };
  }

  private async acrossPauses(work: (ref: JobRef) => Promise<Tally>): Promise<Tally> {
    for (let again = false; ; again = true) {
      await condition(() => !this.state.paused);
      try {
        return await work(again ? { ...this.ref, again } : this.ref);
      } catch (error) {
        if (failureOf(error)?.type !== PAUSED) throw error;
      }
    }
  }

  private count(tally: Tally): void {
    const { state } = this;
    state.tally = addTallies(state.tally, tally);
    this.metrics.count(tally);
    state.cursor.done += 1;
    state.cursor.rows += tally.rows ?? 0;
    this.describe();
    if ((state.tally.rejected ?? 0) > state.limits!.maxBadRows) {
      throw ApplicationFailure.nonRetryable(tooManyBadRows(state.tally, state.limits!.maxBadRows), 'BadRows');
    }
  }

  historyIsLong(): boolean {
    const { continueAsNewSuggested, historyLength } = workflowInfo();
    return continueAsNewSuggested || historyLength > (this.state.maxHistoryEvents ?? Number.POSITIVE_INFINITY);
  }

  private progress(): Progress {
    const { phase, cursor, tally, paused, outline, limits, rowsPerSecond = limits?.rowsPerSecond } = this.state;
    return {
      phase,
      chunksDone: cursor.done,
      chunks: cursor.count,
      rowsDone: cursor.rows,
      rows: Math.max(outline?.rows ?? 0, cursor.rows),
      ...countsOf(tally),
      paused,
      rowsPerSecond: rowsPerSecond ?? undefined,
      follow: this.state.following?.progress,
    };
  }

  /** Running activities read the memo, which is how a pause or a new rate reaches them within seconds. */
  private publish(ending?: Ending): void {
    const { folder, plan, overrides } = this.state;
    const memo: JobMemo = { folder, plan, overrides, progress: this.progress(), ...ending };
    upsertMemo({ [MEMO_KEY]: memo });
    this.describe();
  }

  private describe(): void {
    const { phase, paused, chunksDone, chunks, read, written, rejected } = this.progress();
    const position = chunks > 0 ? `, ${chunksDone} of ${plural(chunks, 'chunk')}` : '';
    setCurrentDetails(
      `**${phase}**${position}${paused ? ' (paused)' : ''}\n\n` +
        `${plural(read, 'row')} read, ${plural(written, 'row')} written, ${plural(rejected, 'row')} rejected`,
    );
  }
}
