/** Runs tasks one at a time, in the order given. */
export class Turns {
  private last: Promise<unknown> = Promise.resolve();

  /** A task whose signal aborts before its turn is rejected at once, and never runs. */
  take<Result>(task: () => Promise<Result>, signal: AbortSignal): Promise<Result> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const giveUp = () => reject(signal.reason);
      signal.addEventListener('abort', giveUp);
      this.last = this.last.then(() => {
        signal.removeEventListener('abort', giveUp);
        return signal.aborted ? undefined : task().then(resolve, reject);
      });
    });
  }
}
