import { bucketOf, KeyTable } from '../../../formats/key-table';
import { JobError, START_AGAIN } from '../../../job/errors';
import { forEachYielding } from '../../../util/for-each-yielding';
import type { JobContext } from '../../context';
import type { Plan } from '../../plan/plan';
import { copyFiles } from '../../staging/layout';
import { saltsOf } from '../hashes';
import { Fate, SCAN_COLUMNS } from './scan';
import { LEDGER_COLUMNS, ledgerRecords } from './state';

type Before = Record<(typeof LEDGER_COLUMNS)[number], bigint>;
type Now = { chunk: number; row: bigint; hash: bigint; text: bigint };

interface Verdicts {
  unchanged(key: string, before: Before): void;
  changed(key: string, now: Now, before?: Before): void;
  /** The key is to be deleted. */
  left(key: string, before: Before): void;
  /** This run has nothing to say about the key. */
  untouched(key: string, before: Before): void;
}

/** Sets the scans of one bucket against the last ledger, and gives a verdict on each key. Returns the repeated ones. */
export async function compareBucket(
  context: JobContext,
  plan: Plan,
  bucket: number,
  verdicts: Verdicts,
): Promise<string[]> {
  const { scans, decisive, repeated } = await readScans(context, plan, bucket);
  const salts = saltsOf(context, plan);
  const now = (at: number): Now => ({
    chunk: Number(scans.get(at, 'chunk')),
    row: scans.get(at, 'row'),
    hash: scans.get(at, 'hash') ^ salts.hash,
    text: scans.get(at, 'text') ^ salts.text,
  });

  const ledger = await readLedger(context, plan, bucket);
  await forEachYielding(ledger.keys, (key, row) => {
    if (bucketOf(key, plan.buckets) !== bucket) return;
    const before = { hash: ledger.get(row, 'hash'), text: ledger.get(row, 'text'), stored: ledger.get(row, 'stored') };
    const at = decisive.get(key);
    decisive.delete(key);
    const fate = at === undefined ? undefined : scans.get(at, 'fate');
    const isGone = fate === Fate.filtered || (fate === undefined && plan.sync!.scope !== 'changes');

    if (fate !== Fate.live) verdicts[isGone && plan.job.sync!.deletes ? 'left' : 'untouched'](key, before);
    else if (now(at!).hash === before.hash) verdicts.unchanged(key, before);
    else verdicts.changed(key, now(at!), before);
  });
  await forEachYielding(decisive, ([key, at]) => scans.get(at, 'fate') === Fate.live && verdicts.changed(key, now(at)));
  return repeated;
}

/** All that the chunks saw of one bucket, and for each key the sighting that counts. */
async function readScans(context: JobContext, plan: Plan, bucket: number) {
  const scans = new KeyTable(['chunk', ...SCAN_COLUMNS]);
  const decisive = new Map<string, number>();
  const repeated: string[] = [];
  let chunks = 0;
  for await (const [chunk, bytes] of copyFiles(context.staging, plan.sync!.scanAt).each((copy) =>
    copy.section(bucket),
  )) {
    chunks++;
    const scan = KeyTable.decode(SCAN_COLUMNS, bytes);
    await forEachYielding(scan.keys, (key, row) => {
      const fate = scan.get(row, 'fate');
      const earlier = decisive.has(key) ? scans.get(decisive.get(key)!, 'fate') : Fate.listed;
      if (fate < earlier) return;
      if (earlier === Fate.live) repeated.push(key);
      decisive.set(key, scans.keys.length);
      scans.add(key, BigInt(chunk), fate, scan.get(row, 'row'), scan.get(row, 'hash'), scan.get(row, 'text'));
    });
  }
  // The keys of a missing scan would look as if they had left.
  if (chunks < plan.chunks) throw new JobError('BadData', `Staged files of this sync are gone. ${START_AGAIN}`);
  return { scans, decisive, repeated };
}

async function readLedger(context: JobContext, plan: Plan, bucket: number) {
  const { last } = plan.sync!;
  if (!last) return new KeyTable(LEDGER_COLUMNS);
  const record = await ledgerRecords(context, plan, last.ledger).latest(bucket % last.buckets);
  if (record) return KeyTable.decode(LEDGER_COLUMNS, await record.section(0));
  throw new JobError(
    'BadData',
    `Part of this sync's state is gone from ${context.state.url()}. Restore it, or give the job another \`name\` to start afresh.`,
  );
}
