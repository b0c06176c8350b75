import { Unfinished, Waiting } from '../job/errors';
import type { HeartbeatDetails } from '../job/run';

/** Holds a step to its job's `retryFor`, which runs only while attempts make no progress. It lives in their heartbeats. */
export class Deadline {
  constructor(
    private readonly details: HeartbeatDetails,
    private readonly retryForMs: number,
  ) {}

  get failingForMs(): number {
    return Date.now() - (this.details.failingSince ?? Date.now());
  }

  /** Whether the deadline has passed, or will have after a wait of `ms`. */
  isOverdue(ms = 0): boolean {
    return this.failingForMs + ms >= this.retryForMs;
  }

  /** With `reached`, it counts only if no earlier attempt came as far. */
  progress(reached?: number): void {
    if (reached !== undefined) {
      if (reached <= (this.details.reached ?? 0)) return;
      this.details.reached = reached;
    }
    this.details.failingSince = undefined;
  }

  /** Notes that an attempt ended with this error; or, without one, that it was killed. */
  fail(error?: unknown): void {
    const { details } = this;
    if (error instanceof Waiting) this.progress();
    if (error instanceof Unfinished) {
      const at = `${error.reached} ${error.message}`;
      if (at !== details.waitedAt) details.failingSince = Date.now() + error.graceMs;
      details.waitedAt = at;
    }
    details.failingSince ??= Date.now();
  }
}
