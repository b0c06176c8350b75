/** Lets a fixed number of tasks run at once, in the order given. */
export class Semaphore {
  private readonly waiting = new Set<() => void>();

  constructor(private free = 1) {}

  /** A task whose signal aborts before its turn is rejected at once, and never runs. */
  async take<Result>(task: () => Promise<Result>, signal: AbortSignal): Promise<Result> {
    signal.throwIfAborted();
    if (this.free > 0) this.free--;
    else await this.wait(signal);
    try {
      return await task();
    } finally {
      const [next] = this.waiting;
      if (next) next();
      else this.free++;
    }
  }

  private wait(signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const giveUp = () => this.waiting.delete(start) && reject(signal.reason);
      const start = () => {
        this.waiting.delete(start);
        signal.removeEventListener('abort', giveUp);
        resolve();
      };
      this.waiting.add(start);
      signal.addEventListener('abort', giveUp);
    });
  }
}
