import { setImmediate } from 'node:timers/promises';

/** One connection. A driver reports its loss on the connection and not to the reader, so every wait watches both. */
export abstract class Link {
  private failure?: { error: unknown };
  private resolveWait = () => {};
  private timer?: NodeJS.Timeout;
  private readonly abort = () => this.fail(this.signal.reason);

  constructor(private readonly signal: AbortSignal) {
    signal.addEventListener('abort', this.abort);
  }

  /** Logs in. */
  abstract setUp(): Promise<void>;
  /** Drops the connection at once. */
  protected abstract destroy(): void;
  /** Says goodbye, which keeps a complaint out of the server's log. */
  protected abstract end(): void;

  get isOpen(): boolean {
    return !this.failure;
  }

  fail(error: unknown): void {
    this.stop(error);
    this.destroy();
    this.wake();
  }

  close(): void {
    if (!this.isOpen) return;
    this.stop(new Error('it was closed'));
    this.end();
  }

  /** Has `until` look again. */
  protected wake(): void {
    this.resolveWait();
  }

  /** Starts the timeout of `until` anew. */
  protected noteAnswer(): void {
    this.timer?.refresh();
  }

  /** `setting` is the parameter of the URL that `timeoutMs` comes from. Zero means no limit. */
  protected async until(isReady: () => boolean, timeoutMs: number, setting: string): Promise<void> {
    const giveUp = () => this.fail(new Error(`no answer for ${timeoutMs / 1000} s (\`${setting}\` in its URL)`));
    this.timer = timeoutMs > 0 ? setTimeout(giveUp, timeoutMs) : undefined;
    while (!this.failure && !isReady()) {
      await new Promise<void>((resolve) => {
        this.resolveWait = resolve;
      });
    }
    clearTimeout(this.timer);
    this.timer = undefined;
    if (this.failure) throw this.failure.error;
  }

  private stop(error: unknown): void {
    this.failure ??= { error };
    this.signal.removeEventListener('abort', this.abort);
  }
}

/** What one worker has learnt about a server. It need not ask for TLS in vain each time, for one. */
export interface ServerMemo {
  lacksTls?: boolean;
  wasReached?: boolean;
}

interface Dialling<Open extends Link> {
  tls: 'off' | 'preferred' | 'required';
  memo: ServerMemo;
  signal: AbortSignal;
  open(useTls: boolean): Open;
  lacksTls(error: unknown): boolean;
  /** Turns what the driver threw into a `JobError` or a `TransientError`. */
  sortError(error: unknown): Error;
}

/** Keeps one link open: it connects when first needed, and again after a loss. */
export class Dialler<Open extends Link> {
  private link?: Open;

  constructor(private readonly dialling: Dialling<Open>) {}

  async *run<Piece>(statement: (link: Open) => AsyncIterable<Piece>): AsyncIterable<Piece> {
    const { signal, sortError } = this.dialling;
    try {
      signal.throwIfAborted();
      // The server may have hung up on an idle link, with the news still waiting in the event loop.
      if (this.link?.isOpen) await afterPolling();
      if (!this.link?.isOpen) this.link = await this.connect();
      yield* statement(this.link);
    } catch (error) {
      signal.throwIfAborted();
      throw sortError(error);
    }
  }

  close(): void {
    this.link?.close();
  }

  private async connect(): Promise<Open> {
    const { tls, memo, open, lacksTls } = this.dialling;
    const link = open(tls === 'preferred' ? !memo.lacksTls : tls === 'required');
    try {
      await link.setUp();
      memo.wasReached = true;
      return link;
    } catch (error) {
      link.fail(error);
      memo.lacksTls = tls === 'preferred' && lacksTls(error);
      if (memo.lacksTls) return this.connect();
      throw error;
    }
  }
}

/** Resolves once the event loop has read its sockets. The first wait may end before that, if it began while they were read. */
async function afterPolling(): Promise<void> {
  await setImmediate();
  await setImmediate();
}
