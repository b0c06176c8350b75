import type { RecordBatch } from 'apache-arrow';
import { hashRows } from '../../../data/hash';
import { futureKeys } from '../../../data/keys';
import { KeyTables } from '../../../formats/key-table';
import { JobError } from '../../../job/errors';
import type { Tally } from '../../../job/tally';
import { addTallies } from '../../../job/tally';
import { openSource } from '../../../sources';
import { listsKeys } from '../../../sources/source';
import { ChunkPass } from '../../chunk/chunk-pass';
import { RejectLog } from '../../chunk/rejects';
import { stageRows } from '../../chunk/staged-rows';
import type { JobContext } from '../../context';
import { keyColumnAt, type Plan, shapeAt } from '../../plan/plan';
import { loadChunk } from '../../plan/store';
import { copyFiles } from '../../staging/layout';

export const SCAN_COLUMNS = ['fate', 'row', 'hash', 'text'] as const;

/** What a scan saw of a key. Where it saw several things, the highest holds. */
export const Fate = { listed: 0n, filtered: 1n, rejected: 2n, live: 3n };

type Scan = KeyTables<(typeof SCAN_COLUMNS)[number]>;

/** Stages a chunk, with a hash of each row and of its texts, for comparing with the ledger. */
export async function scanChunk(context: JobContext, plan: Plan, chunk: number): Promise<Tally> {
  const { scanAt } = plan.sync!;
  const done = await copyFiles(context.staging, scanAt).latest(chunk);
  if (done) return done.meta.tally;

  const scan: Scan = new KeyTables(SCAN_COLUMNS, plan.buckets);
  const rejects = new RejectLog(context, plan.job, 'scan', chunk);
  const pass = new ChunkPass(context, plan, chunk, rejects.add);
  const { part, keysOnly } = await loadChunk(context, plan, chunk);
  const rows = await stageRows(context, scanAt, chunk, keysOnly ? listKeys(pass, part, scan) : hashEach(pass, scan));

  for (const { key } of rejects.rows) if (key !== null) scan.add(key, Fate.rejected, 0n, 0n, 0n);
  await rejects.save();
  const tally = addTallies(pass.pipeline.tally, rejects.tally);
  await copyFiles(context.staging, scanAt).write(chunk, context.stamp, { rows, tally }, scan.encode());
  return tally;
}

async function* hashEach(pass: ChunkPass, scan: Scan): AsyncIterable<RecordBatch> {
  const { plan } = pass;
  const { scanAt, scope } = plan.sync!;
  const { columns } = shapeAt(plan, scanAt);
  const embedded = plan.steps.flatMap(({ spec, reads }) => (spec.type === 'embed' ? reads! : []));
  const texts = columns.filter(({ name }) => embedded.includes(name));
  let position = 0;

  for await (const given of pass.readSource()) {
    // A row that is absent from the changes has not left, so one that a step drops must be named.
    if (scope !== 'all' && plan.job.sync!.deletes) note(plan, given, Fate.filtered, scan);
    const batch = await pass.pipeline.withKeys(await pass.pipeline.transformWhole(given, 0, scanAt), scanAt);
    if (batch.numRows === 0) continue;
    const keys = futureKeys(batch, keyColumnAt(plan, scanAt)!, plan.sink.key!);
    const [hashes, textHashes] = [hashRows(batch, columns), hashRows(batch, texts)];
    keys.forEach((key, row) => void scan.add(key!, Fate.live, BigInt(position++), hashes[row]!, textHashes[row]!));
    yield batch;
  }
}

/** Gives no rows: such a chunk only shows which keys are still there. */
// biome-ignore lint/correctness/useYield: staged like any chunk, so that later passes need not tell them apart
async function* listKeys({ context, plan }: ChunkPass, part: unknown, scan: Scan): AsyncIterable<RecordBatch> {
  const source = openSource(plan.job.source, context);
  if (!listsKeys(source)) throw new RangeError('The source gave a chunk of keys that it cannot read');
  const batches = source.readKeys(plan.source, part, sourceKey(plan).name);
  for await (const batch of context.pace(batches)) note(plan, batch, Fate.listed, scan);
}

function note(plan: Plan, batch: RecordBatch, fate: bigint, scan: Scan): void {
  for (const key of futureKeys(batch, sourceKey(plan), plan.sink.key!))
    if (key !== null) scan.add(key, fate, 0n, 0n, 0n);
}

function sourceKey(plan: Plan) {
  const column = keyColumnAt(plan, 0);
  if (column) return column;
  throw new JobError('BadInput', 'With `deletes` and a `watermark`, the key must be a column of the source.');
}
