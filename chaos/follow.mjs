// A follow under random writes, with all that a log cannot express among them.
import { setTimeout as sleep } from 'node:timers/promises';
import { compare, patiently, readCollection } from './reader.mjs';

const KEYS = 600;
const WRITING_MS = 20_000;
const CATCH_UP_MS = 240_000;

/** `job` follows `table`, and `expected` gives the rows that its collection must have. */
export async function followUnderWrites(
  { rig, database, random, during, textOf },
  { table, job, expected },
  run,
  fail,
) {
  const { sql } = database;
  const anyKey = () => 3 * random.below(KEYS) + 1;
  const writes = [
    () => database.replace(table, anyKey(), textOf()),
    () => database.replace(table, anyKey(), textOf()),
    () => sql(`UPDATE ${table} SET text = '${textOf()}' WHERE id % 100 = ${random.below(100)}`),
    () => sql(`DELETE FROM ${table} WHERE id = ${anyKey()}`),
    () => sql(`UPDATE ${table} SET id = ${anyKey()} WHERE id = ${anyKey()}`),
    () => database.rollBack(`DELETE FROM ${table} WHERE id < ${anyKey()}`),
  ];
  const write = () => random.pick(writes)();
  const upsets = [
    () => sql(`TRUNCATE TABLE ${table}`),
    () => sql(database.alter(table)),
    // Behind the follow's back, so that the log loses changes that it has not read.
    async () => {
      await follow.job.pause();
      await sleep(4000);
      await database.purgeLog(table).finally(() => patiently(() => follow.job.resume()));
    },
  ];

  const follow = { isOver: false };
  const following = run(...job, { command: 'follow', watcher: follow });
  await during(write, async () => {
    for (const upset of [...random.shuffled(upsets), async () => {}]) {
      await sleep(WRITING_MS);
      await patiently(upset);
    }
  });

  const { collection } = job[1].sink;
  async function isInStep() {
    await rig.stragglers();
    const stored = await patiently(() => readCollection(rig.sdk, collection));
    const { lost, doubled, changed } = compare(await expected(), stored);
    const { follow: progress } = await patiently(() => follow.job.progress());
    return lost + doubled + changed === 0 && progress?.asOfMs > stoppedAt && !progress.sync;
  }
  const stoppedAt = Date.now();
  while (!(await isInStep()) && Date.now() < stoppedAt + CATCH_UP_MS && !follow.hasEnded) await sleep(2000);
  const audit = await run(...job, { command: 'audit' });
  const rows = (await expected()).length;
  if (audit && (audit.matching !== rows || audit.extra > 0)) fail(`The audit is not clean: ${JSON.stringify(audit)}`);

  follow.isOver = true;
  await following;
  await patiently(() => rig.jobs.unfollow(follow.job.id));
  return expected;
}
