import { setTimeout as sleep } from 'node:timers/promises';
import { type RecordBatch, RecordBatchReader } from 'apache-arrow';
import { JobError, TransientError } from '../../job/errors';
import { type Link, type Result, type ResultChunk, ResultLost, STATEMENTS } from './statement';
import { isSecure, NotFound, networkCause, type Workspace } from './workspace';

const SILENCE_MS = 60_000;
/** Giving up on one chunk costs a run of the whole statement, so it gets a few links first. */
const LINKS_PER_CHUNK = 3;
const PAUSE_MS = 200;

/**
 * Hands the batches of one chunk to `consume`, and calls it afresh if the download fails. The batches end with an
 * error unless they hold exactly the rows that the manifest promised.
 */
export async function downloadChunk<Value>(
  workspace: Workspace,
  result: Result,
  chunk: ResultChunk,
  signal: AbortSignal,
  consume: (batches: AsyncGenerator<RecordBatch>) => Promise<Value>,
): Promise<Value> {
  const name = `Chunk ${chunk.chunk_index} of statement ${result.id}`;
  const pick = (links: Link[] = []) => links.find((link) => link.chunk_index === chunk.chunk_index);
  const path = `${STATEMENTS}/${result.id}/result/chunks/${chunk.chunk_index}`;
  for (let attempt = 1; ; attempt++) {
    try {
      const link =
        (attempt === 1 && pick(result.links)) ||
        pick((await workspace.call<{ external_links?: Link[] }>(path, signal)).external_links);
      if (!link) throw new TransientError(`${name} came without a link.`);
      return await consume(decode(download(link, name, signal), chunk.row_count, name, signal));
    } catch (error) {
      if (error instanceof NotFound) throw new ResultLost(result.id);
      if (!(error instanceof TransientError) || error.retryAfterMs || attempt === LINKS_PER_CHUNK) throw error;
      await sleep(PAUSE_MS * (attempt - 1), undefined, { signal });
    }
  }
}

async function* decode(bytes: AsyncGenerator<Uint8Array>, promised: number, name: string, signal: AbortSignal) {
  let rows = 0;
  try {
    for await (const batch of await RecordBatchReader.from(bytes)) {
      rows += batch.numRows;
      if (rows > promised) break;
      if (batch.numRows > 0) yield batch;
    }
  } catch (error) {
    signal.throwIfAborted();
    if (error instanceof TransientError || error instanceof JobError) throw error;
    throw new TransientError(`${name} arrived damaged or cut short.`);
  } finally {
    await bytes.return(undefined);
  }
  if (rows !== promised) {
    throw new TransientError(`${name} arrived with ${rows > promised ? 'more' : rows} rows in place of ${promised}.`);
  }
}

async function* download(link: Link, name: string, signal: AbortSignal): AsyncGenerator<Uint8Array> {
  if (!isSecure(link.external_link)) throw new JobError('Refused', `${name} has a link that is not https.`);
  const stop = new AbortController();
  // Only our waits for the network are timed, not the pauses of a slow consumer.
  const timed = async <Value>(step: Promise<Value>) => {
    const timer = setTimeout(() => stop.abort(), SILENCE_MS);
    try {
      return await step;
    } catch (error) {
      throw new TransientError(
        `${name} could not be downloaded from the workspace's storage (${networkCause(error)}).`,
      );
    } finally {
      clearTimeout(timer);
    }
  };
  try {
    // The link is signed: the workspace's own token must not go with it.
    const request = { headers: link.http_headers, signal: AbortSignal.any([signal, stop.signal]) };
    const { ok, status, body } = await timed(fetch(link.external_link, request));
    if (!ok) {
      throw new TransientError(
        `${name} was refused by the workspace's storage (HTTP ${status}). If this repeats, let the workers through its firewall.`,
      );
    }
    for (const reader = body?.getReader(); reader; ) {
      const { done, value } = await timed(reader.read());
      if (done) return;
      yield value;
    }
  } finally {
    stop.abort();
  }
}
