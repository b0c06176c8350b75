import { inPages, keysOf } from '../../data/keys';
import { JobError, START_AGAIN } from '../../job/errors';
import { MAX_EXAMPLES, quoteKey, type Tally } from '../../job/tally';
import { openCollection } from '../../sinks';
import type { StoredRows } from '../../sinks/sink';
import { mapAhead } from '../../util/map-ahead';
import { plural } from '../../util/plural';
import type { JobContext } from '../context';
import type { Plan } from '../plan/plan';
import { receiptFiles, resolvedReceiptFiles, stagedFileGone } from '../staging/layout';
import { hashesOf, hashFields } from '../write/receipts';

export const KEYS_A_QUERY = 8192;
const SAMPLED_ROWS = 100;
const REPLY_BYTES = 16 * 1024 * 1024;

/** Checks the sink against a chunk's receipt: that each key is there once, and that rows hold what was written. */
export async function verifyChunk(context: JobContext, plan: Plan, chunk: number): Promise<Tally> {
  const receipt =
    (await resolvedReceiptFiles(context.staging).latest(chunk)) ?? (await receiptFiles(context.staging).latest(chunk));
  if (!receipt) throw stagedFileGone(`the receipt of chunk ${chunk + 1}`);
  return verifyRows(context, plan, await hashesOf(receipt), receipt.meta);
}

export async function verifyRows(
  context: JobContext,
  plan: Plan,
  hashes: Map<string, bigint>,
  receipt: Tally,
): Promise<Tally> {
  const keys = neighboursTogether(plan, [...hashes.keys()]);
  const stored = openCollection(plan.job.sink, context).rows(plan.sink);

  await forPages(inPages(keys, KEYS_A_QUERY), (page) => checkOnce(plan, stored, page));

  // A late write of an earlier attempt could have left older values, so a chunk that was retried is read whole.
  const level = receipt.retried ? 'full' : plan.job.verify;
  const chosen = level === 'full' ? keys : level === 'sample' ? sample(keys, SAMPLED_ROWS) : [];
  await forPages(inPages(chosen, rowsInReply(plan)), (page) => checkContents(plan, stored, page, hashes));
  await checkPlaces(plan, stored, keys);
  return { rows: receipt.rows, compared: chosen.length };
}

/** A receipt has its keys by bucket, and a page of integers that lie close together is quicker to ask for. */
export function neighboursTogether({ sink }: Plan, keys: string[]): string[] {
  return sink.key!.type === 'Int64' ? Array.from(BigInt64Array.from(keys, BigInt).sort(), String) : keys;
}

/** A few at once, since a Strong query spends most of its time waiting for the server's clock. */
async function forPages(pages: Iterable<string[]>, check: (page: string[]) => Promise<void>): Promise<void> {
  for await (const _ of mapAhead(pages, check, 2));
}

/** A query hides doubled rows, and in a count a lost row can hide a doubled one; so both are asked. */
async function checkOnce(plan: Plan, stored: StoredRows, keys: string[]): Promise<void> {
  const key = plan.sink.key!;
  const [count, rows] = await Promise.all([stored.count(keys), stored.read(keys, [key])]);
  if (count === keys.length && rows.numRows === keys.length) return;

  const found = new Set(keysOf(rows, key));
  const absent = keys.filter((each) => !found.has(each));
  // Milvus 2.3 counts the largest Int64, but never returns it.
  const lost = absent.length === 1 && (await stored.count(absent)) === 1 ? [] : absent;
  if (lost.length > 0) throw verificationFailure(plan, `These keys were written and are not there: ${examples(lost)}.`);
  if (count !== keys.length)
    throw verificationFailure(plan, `These keys are there more than once: ${examples(await doubled(stored, keys))}.`);
}

export async function checkPlaces(plan: Plan, stored: StoredRows, keys: string[]): Promise<void> {
  const misplaced = await stored.misplaced(keys);
  if (misplaced.length > 0)
    throw verificationFailure(plan, `A filter on the partition key does not find these keys: ${examples(misplaced)}.`);
}

/** The first few doubled keys, found by halving. */
export async function doubled(stored: StoredRows, keys: string[], wanted = MAX_EXAMPLES): Promise<string[]> {
  if (wanted === 0 || (await stored.count(keys)) <= keys.length) return [];
  if (keys.length === 1) return keys;
  const first = await doubled(stored, keys.slice(0, keys.length >> 1), wanted);
  return [...first, ...(await doubled(stored, keys.slice(keys.length >> 1), wanted - first.length))];
}

async function checkContents(
  plan: Plan,
  stored: StoredRows,
  keys: string[],
  hashes: Map<string, bigint>,
): Promise<void> {
  const fields = plan.sink.mapping.map(({ field }) => field);
  const rows = await stored.read(keys, fields);
  const actual = hashFields(plan, rows);
  const changed = keysOf(rows, plan.sink.key!).filter((key, row) => hashes.get(key) !== actual[row]);
  if (changed.length > 0)
    throw verificationFailure(plan, `These keys hold other values than were written: ${examples(changed)}.`);
}

export function rowsInReply({ sink }: Plan): number {
  const typicalBytes = sink.mapping.reduce((sum, { field }) => sum + (field.dim ? 4 * field.dim : 1024), 0);
  return Math.min(KEYS_A_QUERY, Math.ceil(REPLY_BYTES / typicalBytes));
}

function sample(keys: string[], size: number): string[] {
  if (keys.length <= size) return keys;
  const stretch = keys.length / size;
  return [...new Set(Array.from({ length: size }, (_, index) => keys[Math.floor((index + Math.random()) * stretch)]!))];
}

function examples(keys: string[]): string {
  const rest = keys.length - MAX_EXAMPLES;
  return keys.slice(0, MAX_EXAMPLES).map(quoteKey).join(', ') + (rest > 0 ? ` and ${plural(rest, 'other')}` : '');
}

export function verificationFailure({ sink }: Plan, finding: string): JobError {
  return new JobError(
    'VerificationFailed',
    `"${sink.target}" failed verification. ${finding} Stop whatever else writes to it. ${START_AGAIN}`,
  );
}
