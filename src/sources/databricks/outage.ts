import { DatabaseOutage } from '../../job/outages';
import { Backoff } from '../../net/client';

const PATIENTLY = { mostWaitingMs: 120_000, mostRetries: 20 };

/** The workspace or its storage gave no answer, or said that it cannot answer now. */
export class Outage extends DatabaseOutage {}

/** Repeats a read through an outage of up to two minutes, since giving up means running the whole statement again. */
export async function throughOutages<Value>(read: () => Promise<Value>, signal: AbortSignal): Promise<Value> {
  const backoff = new Backoff(signal, PATIENTLY);
  for (;;) {
    try {
      return await read();
    } catch (error) {
      if (!(error instanceof Outage && (await backoff.wait(error.retryAfterMs)))) throw error;
    }
  }
}
