import type { RecordBatch } from 'apache-arrow';
import { packKeys } from '../../formats/key-file';
import { JobError } from '../../job/errors';
import { addTallies, type Tally } from '../../job/tally';
import { openSource } from '../../sources';
import { listsKeys } from '../../sources/source';
import { Seen } from '../../state/ledger/sightings';
import type { ChunkPass } from '../chunk/chunk-pass';
import { RejectLog } from '../chunk/rejects';
import type { JobContext } from '../context';
import type { Plan } from '../plan/plan';
import { loadChunk } from '../plan/store';
import { keysIn, rowsByKey } from './keys';
import { Scanner } from './scanner';
import { records, type Slice, writeWork } from './work';

/** Stages a chunk's rows, and notes each key with a hash of its row. A chunk of keys only shows which are still there. */
export function scanSource(context: JobContext, plan: Plan, chunk: number): Promise<Tally> {
  return scan(context, plan, chunk, async (scanner) => {
    const { part, keysOnly } = await loadChunk(context, plan, chunk);
    if (keysOnly) await listKeys(scanner, part);
    return keysOnly ? undefined : scanner.stage(scanner.pass.readSource());
  });
}

/** Takes the rows of these keys as the plan's one chunk. */
export function scanByKey(context: JobContext, plan: Plan, keys: string[]): Promise<Tally> {
  return scan(context, plan, 0, async (scanner) => {
    const slices = await scanner.stage(readByKey(scanner.pass, keys));
    // A rejected row whose key is not known may be any of those that were not found.
    scanner.note(keys, scanner.tally.unkeyed ? Seen.rejected : Seen.absent);
    return slices;
  });
}

async function scan(
  context: JobContext,
  plan: Plan,
  chunk: number,
  read: (scanner: Scanner) => Promise<Slice[] | undefined>,
) {
  const { tally } = await records(context, 'scans').once(chunk, async () => {
    const rejects = new RejectLog(context, plan.job, 'scan', chunk);
    const scanner = new Scanner(context, plan, chunk, rejects.add);
    const slices = await read(scanner);
    if (slices) await rejects.save();
    const sightings = await writeWork(context, `sightings-${chunk}`, await packKeys(scanner.sightings));
    return { slices: slices ?? [], sightings, tally: addTallies(scanner.tally, rejects.tally) };
  });
  return tally;
}

async function listKeys(scanner: Scanner, part: unknown): Promise<void> {
  const { context, plan } = scanner.pass;
  const source = openSource(plan.job.source, context);
  if (!listsKeys(source)) throw new RangeError('The source gave a chunk of keys that it cannot read');
  const { sourceKey } = plan.sync!.ledger!;
  if (!sourceKey)
    throw new JobError('BadInput', 'With `deletes` and a `watermark`, the key must be a column of the source.');
  const column = plan.source.columns.find(({ name }) => name === sourceKey.name)!;
  for await (const batch of context.pace(source.readKeys(plan.source, part, column.name)))
    scanner.note(keysIn(plan, batch, [column]), Seen.listed);
}

/** The source's current rows of these keys, for a plan that says `readsByKey`. */
export function readByKey(pass: ChunkPass, keys: string[]): AsyncIterable<RecordBatch> {
  const { context, plan } = pass;
  const source = openSource(plan.job.source, context);
  const lookup = { source, description: plan.source, ...plan.sync!.ledger! };
  return pass.admit((reject) => rowsByKey(plan, lookup, keys, reject)!);
}
