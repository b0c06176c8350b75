// A follow works in slices of about a minute, each one activity. This is what its two methods share.

import type { Reject } from '../../job/report';
import type { SliceProgress, SliceRequest, SliceResult } from '../../job/run';
import { addTallies, countsOf, type Tally } from '../../job/tally';
import { MemoryStore } from '../../storage/memory';
import { readRejects, replaceRejects } from '../chunk/rejects';
import type { JobContext } from '../context';
import type { Plan } from '../plan/plan';
import { reconcile } from '../sync/reconcile';
import { forgetUnfinished } from '../sync/unfinished';

/** What a slice needs of its workflow. */
export interface SliceControl {
  workflowId: string;
  /** Whether its time is up, its follow is paused or cancelled, or another job wants the lock. */
  isOver(): Promise<boolean>;
  /** Whether its follow is paused or cancelled. */
  mustStop(): Promise<boolean>;
  report(progress: SliceProgress): void;
}

/** What comes after a slice. */
export type Next = Omit<SliceResult, keyof SliceProgress>;

export class Slice {
  /** The bad rows that are outstanding, by key. */
  private readonly badRows = new Map<string | null, Reject>();
  private runs = 0;

  constructor(
    readonly context: JobContext,
    readonly request: SliceRequest,
    readonly control: SliceControl,
    /** As an earlier attempt left it. */
    public progress: SliceProgress,
  ) {}

  /** A context for one run of the sync. Each takes the ledger over from the one before, as a later attempt would. */
  nextRun(): JobContext {
    const stamp = `${this.context.stamp}.${String(this.runs++).padStart(6, '0')}`;
    return { ...this.context, stamp, isRetry: false };
  }

  /** Runs the sync, on `keys` if they are given. A run that `retries` has looked at every bad row again. */
  async reconcile(run: JobContext, plan: Plan, keys?: string[]): Promise<Tally> {
    const sync = plan.sync!;
    const deletedBefore = this.request.deletedBefore + (this.progress.tally.deleted ?? 0);
    const rejects = new MemoryStore();
    const retries = sync.ledger!.batch?.retries ?? true;
    const counted = { ...plan, sync: { ...sync, ledger: { ...sync.ledger!, deletedBefore } } };
    const tally = await reconcile({ ...run, rejects }, counted, keys).catch(async (error) => {
      if (error.kind === 'BadRows') await this.noteBadRows(run, rejects, []);
      throw error;
    });

    await this.noteBadRows(run, rejects, retries ? [...this.badRows.keys()] : keys!);
    if (tally.usage) await forgetUnfinished(run, plan.job);
    this.progress.tally = addTallies(this.progress.tally, { ...countsOf(tally), rejected: 0, usage: tally.usage });
    return tally;
  }

  hasTooManyBadRows({ job }: Plan): boolean {
    return this.badRows.size > (this.context.maxBadRows ?? job.maxBadRows);
  }

  report(follow: Partial<SliceProgress['follow']>): void {
    const { tally, follow: earlier } = this.progress;
    const asOfMs = Math.max(follow.asOfMs ?? 0, earlier.asOfMs ?? 0) || undefined;
    this.progress = {
      tally,
      badRows: this.progress.badRows,
      follow: { ...earlier, ...follow, asOfMs, atMs: Date.now() },
    };
    this.control.report(this.progress);
  }

  private async noteBadRows(run: JobContext, found: MemoryStore, looked: (string | null)[]): Promise<void> {
    const { badRows } = this;
    let hasChanged = badRows.size !== this.progress.badRows;
    for (const key of badRows.size > 0 ? looked : []) hasChanged = badRows.delete(key) || hasChanged;
    for await (const reject of readRejects(found, run.folder)) {
      badRows.set(reject.key, reject);
      hasChanged = true;
    }
    if (hasChanged) await replaceRejects(run, [...badRows.values()]);
    this.progress.badRows = badRows.size;
  }
}
