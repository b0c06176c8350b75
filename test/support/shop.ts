import { expect } from 'vitest';
import { exactly, stored, vectorOf } from './jobs';

export const COLUMNS =
  'id BIGINT PRIMARY KEY, title VARCHAR(100), price INT NOT NULL, stamp DATETIME(6) NOT NULL, KEY (stamp)';
const LONG_AGO = Date.UTC(2020, 0, 1);
export const hoursOn = (hours) => new Date(LONG_AGO + hours * 3_600_000).toISOString().slice(0, 19);

/** A table of products, and a job that keeps an embedded copy of it. */
export async function shopIn(env, count, sync, { before = [], after = [], ...more } = {}) {
  const rows = Array.from({ length: count }, (_, id) => [id, `product ${id}`, 10, hoursOn(id / 10)]);
  const { source, sql } = await env.table(COLUMNS, rows);
  const { model, texts } = env.model();
  const transforms = [...before, { type: 'embed', from: 'title', to: 'vec', model }, ...after];
  const job = { source, transforms, sink: env.sink(), sync, ...more };
  return {
    job,
    sql,
    texts,
    /** Runs the job, and gives its report with the texts that the model was given. */
    async sync(edits = {}) {
      texts.length = 0;
      const report = await env.run({ ...job, ...edits });
      expect(report.written + report.filtered + report.rejected + report.unchanged + report.superseded).toBe(
        report.read,
      );
      return { ...report, texts: [...texts] };
    },
    async expectInStep(where = 'TRUE', embed = vectorOf, collection = job.sink.collection) {
      const table = await sql(`SELECT id, title, price FROM ? WHERE ${where} ORDER BY id`);
      const { rows: held, count: total } = await stored({ ...job.sink, collection });
      const plain = held.map(({ id, title, price, vec }) => ({ id, title, price, vec }));
      expect({ count: total, rows: plain }).toEqual(exactly(table.map((row) => ({ ...row, vec: embed(row.title) }))));
    },
  };
}
