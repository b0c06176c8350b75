import { setTimeout as sleep } from 'node:timers/promises';
import { type RecordBatch, RecordBatchReader } from 'apache-arrow';
import { JobError, TransientError } from '../../job/errors';
import { DatabaseOutage } from '../../job/outages';
import { type Download, download, NoAnswer } from '../../net/client';
import { isTransientStatus } from '../../net/http';
import { Outage, throughOutages } from './outage';
import { type Link, type Result, type ResultChunk, ResultLost, STATEMENTS } from './statement';
import { isSecure, NotFound, type Workspace } from './workspace';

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
  let known = pick(result.links);

  async function withOneLink(): Promise<Value> {
    const link = known ?? pick((await workspace.call<{ external_links?: Link[] }>(path, signal)).external_links);
    known = undefined;
    if (!link) throw new DatabaseOutage(`${name} came without a link.`);
    return consume(decode(bytesAt(link, name, signal), chunk.row_count, name, signal));
  }

  for (let attempt = 1; ; attempt++) {
    try {
      return await throughOutages(withOneLink, signal);
    } catch (error) {
      if (error instanceof NotFound) throw new ResultLost(result.id);
      if (!(error instanceof TransientError) || error instanceof Outage || attempt === LINKS_PER_CHUNK) throw error;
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
    throw new DatabaseOutage(`${name} arrived damaged or cut short.`, { cause: error });
  } finally {
    await bytes.return(undefined);
  }
  if (rows !== promised) {
    throw new DatabaseOutage(`${name} arrived with ${rows > promised ? 'more' : rows} rows in place of ${promised}.`);
  }
}

async function* bytesAt(link: Link, name: string, signal: AbortSignal): AsyncGenerator<Uint8Array> {
  if (!isSecure(link.external_link)) throw new JobError('Refused', `${name} has a link that is not https.`);
  let reply: Download | undefined;
  try {
    // The link is signed: the workspace's own token must not go with it.
    reply = await download(new URL(link.external_link), { headers: link.http_headers, signal, timeoutMs: SILENCE_MS });
    const { status, retryAfterMs } = reply;
    if (isTransientStatus(status)) {
      throw new Outage(`${name} was not served by the workspace's storage (HTTP ${status}).`, { retryAfterMs });
    }
    if (status !== 200) {
      throw new DatabaseOutage(
        `${name} was refused by the workspace's storage (HTTP ${status}). If this repeats, let the workers through its firewall.`,
      );
    }
    yield* reply.body;
  } catch (cause) {
    if (!(cause instanceof NoAnswer)) throw cause;
    throw new Outage(`${name} could not be downloaded from the workspace's storage (${cause.message}).`, { cause });
  } finally {
    reply?.close();
  }
}
