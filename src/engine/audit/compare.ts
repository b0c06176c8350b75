import { inPages } from '../../data/keys';
import { bucketRange, type KeyRange, packKeys, readKeyFiles } from '../../formats/key-file';
import { KeyTable } from '../../formats/key-table';
import { addFindings, type Difference, type Findings } from '../../job/audit';
import type { Tally } from '../../job/tally';
import { openCollection } from '../../sinks';
import { DOUBTFUL, doubtsAbout, ENTRY, Entries, NO_ROW, noLines, UNKNOWN } from '../../state/ledger/entries';
import { forEachYielding } from '../../util/for-each-yielding';
import { RejectLog } from '../chunk/rejects';
import { type JobContext, workOf } from '../context';
import type { Plan } from '../plan/plan';
import { embeddedFields } from '../sync/hashes';
import { splits } from '../sync/keys';
import { readByKey } from '../sync/scan';
import { heldBySiblings } from '../sync/siblings';
import { records, writeWork } from '../sync/work';
import { doubled, KEYS_A_QUERY, neighboursTogether, rowsInReply } from '../target/verify';
import { Judge, LastLines, type Verdict } from './judge';
import { addStored, EXPECTED, expectedOf, ownLedger, STORED, type Stored } from './sides';

const KEYS_A_LOOK = 20_000;
const REASONS: Record<Difference, string> = {
  missing: 'is missing from the collection',
  different: 'has other values in the collection',
  extra: 'is in the collection, and not in the source',
  duplicated: 'is in the collection more than once',
};

/** Finds the differences in one bucket of keys. `tally` has what the scans of both sides counted. */
export async function auditBucket(context: JobContext, plan: Plan, bucket: number, tally: Tally): Promise<Tally> {
  const record = await records(context, 'findings').once(bucket, async () => {
    const { judge, isReadTwice } = await openJudge(context, plan, bucketRange(bucket, plan.buckets));
    // A query gives each key once, so only a higher count shows that some key is doubled.
    const mayBeDoubled = isReadTwice || tally.audit?.stored !== plan.sink.liveRows;
    const duplicated = mayBeDoubled
      ? await doubledKeys(context, plan, [...judge.stored.lines.keys()])
      : new Set<string>();

    const counts = { matching: 0, unchecked: 0 };
    const found = new Map<string, Difference>();
    function count(key: string, verdict: Verdict | 'duplicated'): void {
      found.delete(key);
      if (verdict === 'unchecked') counts.unchecked++;
      if (verdict === 'matching' || verdict === 'unchecked') counts.matching++;
      else if (verdict !== 'ignored') found.set(key, verdict);
    }
    const decide = (key: string) => count(key, duplicated.has(key) ? 'duplicated' : judge.verdict(key));
    await forEachYielding(judge.expected.lines.keys(), decide);
    await forEachYielding(judge.stored.lines.keys(), (key) => judge.expected.lines.has(key) || decide(key));

    for (const page of inPages([...found.keys()], KEYS_A_LOOK)) {
      await lookAgain(context, plan, bucket, judge, page);
      page.forEach(decide);
    }
    const extra = [...found].flatMap(([key, kind]) => (kind === 'extra' ? key : []));
    for (const key of (await heldBySiblings(context, plan, doubtsAbout(extra))).held) found.delete(key);
    return recordFindings(context, plan, bucket, judge, found, counts);
  });
  return record.tally;
}

async function openJudge(context: JobContext, plan: Plan, range: KeyRange) {
  const { stored, ledgerBuckets } = plan.audit!;
  async function* read<Name extends string>(
    names: readonly Name[],
    kind: 'expected' | 'stored' | 'recorded',
    count: number,
  ) {
    const files = (await records(context, kind).all(count)).map(({ file }) => file);
    yield* readKeyFiles(names, workOf(context), files, range);
  }
  const needsLedger = !splits(plan) && embeddedFields(plan).length > 0;
  const recorded = (needsLedger && (await ownLedger(context, plan)?.read(range))) || new Entries();
  for await (const table of read(ENTRY, 'recorded', ledgerBuckets)) recorded.add(table);

  const judge = new Judge(plan, new LastLines(new KeyTable(EXPECTED)), new LastLines(new KeyTable(STORED)), recorded);
  for await (const table of read(EXPECTED, 'expected', plan.chunks)) judge.expect(table);
  for await (const table of read(STORED, 'stored', stored.chunks)) judge.stored.add(table);
  return { judge, isReadTwice: judge.stored.table.length > judge.stored.lines.size };
}

async function doubledKeys(context: JobContext, plan: Plan, keys: string[]): Promise<Set<string>> {
  const rows = openCollection(plan.job.sink, context).rows(plan.sink);
  const found = new Set<string>();
  for (const page of inPages(neighboursTogether(plan, keys), KEYS_A_QUERY))
    for (const key of await doubled(rows, page, page.length)) found.add(key);
  return found;
}

/** Either side may have changed since it was read, so what the judge has of these keys is replaced by what is there now. */
async function lookAgain(context: JobContext, plan: Plan, bucket: number, judge: Judge, keys: string[]): Promise<void> {
  const rows = openCollection(plan.job.sink, context).rows(plan.sink);
  const fields = plan.sink.mapping.map(({ field }) => field);
  const stored: Stored = new KeyTable(STORED);
  for (const page of inPages(keys, rowsInReply(plan))) addStored(context, plan, stored, await rows.read(page, fields));
  for (const key of keys) judge.stored.lines.delete(key);
  judge.stored.add(stored);
  if (!plan.sync!.ledger!.readsByKey) return;

  const ledgerKeys = [...new Set(keys.flatMap((key) => judge.ledgerKey(key) ?? []))];
  const { table } = await expectedOf(context, plan, plan.chunks + bucket, (pass) => readByKey(pass, ledgerKeys));
  const asked = new Set(keys);
  for (const key of keys) judge.expected.lines.delete(key);
  judge.expected.add(table, (line) => asked.has(table.keys[line]!));
}

/** Lists the differences for `rejects`, and writes the lines by which a repair makes their keys doubtful. */
async function recordFindings(
  context: JobContext,
  plan: Plan,
  bucket: number,
  judge: Judge,
  found: Map<string, Difference>,
  counts: Findings,
): Promise<{ file: string; tally: Tally }> {
  const findings: Findings = { ...counts, repairable: 0, toDelete: 0, examples: {} };
  const list = new RejectLog(context, plan.job, 'audit', bucket);
  const doubts = noLines();
  await forEachYielding(found, ([key, kind]) => {
    findings[kind] = (findings[kind] ?? 0) + 1;
    findings.examples![kind] ??= [];
    findings.examples![kind].push(key);
    list.rows.push({ key, field: '(the row)', reason: REASONS[kind], row: {} });

    const ledgerKey = judge.ledgerKey(key);
    const isWanted = judge.expected.lines.has(key);
    // A row that is read owns its passages, so a stale one goes whatever `deletes` says.
    if (!isWanted && !plan.job.sync!.deletes && !(splits(plan) && ledgerKey)) return;
    findings.repairable!++;
    if (!isWanted) findings.toDelete!++;
    doubts.addRow(ledgerKey ?? key, key, DOUBTFUL, UNKNOWN, kind === 'missing' ? NO_ROW : UNKNOWN);
  });
  await list.save();
  const file = await writeWork(context, `findings-${bucket}`, await packKeys(doubts));
  return { file, tally: { audit: addFindings({}, findings) } };
}
