import { expect, test } from 'vitest';
import { postgresSchema } from '../../support/postgres';
import { watermarkSuite } from '../../support/watermark-suite';

watermarkSuite({
  open: postgresSchema,
  types: { datetime: 'timestamp', timestamp: 'timestamptz', integer: 'bigint' },
  blankTime: '-infinity',
  hugeInteger: '9223372036854775000',
});

test.for([
  [{ table: 'joined' }, 'a join'],
  [{ query: 'SELECT t.* FROM t, other WHERE t.id = other.id' }, 'a join'],
  [{ table: 'stored' }, 'materialized view'],
  [{ table: 'plain' }, undefined],
])('the watermark of %j is warned about where it can miss changes: %s', async ([spec, cause]) => {
  const { plan } =
    await postgresSchema(`CREATE TABLE t (id int PRIMARY KEY, at timestamptz); CREATE TABLE other (id int);
    CREATE VIEW joined AS SELECT * FROM t JOIN other USING (id); CREATE VIEW plain AS SELECT * FROM t;
    CREATE MATERIALIZED VIEW stored AS SELECT * FROM t`);
  const { warnings } = (await plan(spec, { sync: { watermark: 'at' } })).description;
  expect(warnings).toEqual(cause ? [expect.stringContaining(cause)] : []);
});
