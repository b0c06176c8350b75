import { expect, onTestFinished, vi } from 'vitest';
import { exactly, stored, until, vectorOf } from './jobs';
import { postgresSchema } from './postgres';

export const eventually = (check) => vi.waitFor(check, { timeout: 120_000, interval: 200 });

const COLUMNS = 'id BIGINT PRIMARY KEY, title VARCHAR(100), price INT NOT NULL DEFAULT 1';

/** A table in either database, and a way to run SQL with `?` for its name. */
export async function tableIn(env, type, columns = COLUMNS) {
  if (type === 'mysql') return env.table(columns);
  const { name, sql } = await postgresSchema(`CREATE TABLE t (${columns})`);
  return {
    source: { type, connection: 'postgres', table: `${name}.t` },
    sql: (statement) => sql(statement.replace('?', 't')),
  };
}

/** Starts a follow that is removed when the test ends, and waits for its backfill. */
export async function startFollow(env, job, options = {}) {
  const follow = await env.jobs.follow(job, options);
  onTestFinished(() => env.jobs.unfollow(follow.id), 100_000);
  await caughtUp(follow);
  return follow;
}

export function caughtUp(follow) {
  return until(async () => {
    const { progress, error } = await follow.status();
    if (error) throw new Error(error);
    return progress?.phase === 'follow' && progress.lagSeconds !== undefined && !progress.follow.sync;
  });
}

/** Ten products that are being followed. */
export async function followedShop(env, type, { sink = env.sink(), sync = {}, options, ...more } = {}) {
  const { source, sql } = await tableIn(env, type);
  await sql(`INSERT INTO ? (id, title) VALUES ${Array.from({ length: 10 }, (_, id) => `(${id}, 'product ${id}')`)}`);
  const { model, texts } = env.model();
  const transforms = [{ type: 'embed', from: 'title', to: 'vec', model }];
  const job = { source, transforms, sink, sync: { deletes: true, ...sync }, ...more };
  const follow = await startFollow(env, job, options);
  texts.length = 0;

  async function inStep(embed = vectorOf, where = 'TRUE') {
    const table = await sql(`SELECT id, title, price FROM ? WHERE ${where} ORDER BY id`);
    const expected = table.map((row) => ({ ...row, id: Number(row.id), vec: embed(row.title) }));
    await eventually(async () => expect(await stored(sink)).toEqual(exactly(expected)));
  }
  return { job, sink, sql, texts, follow, inStep };
}
