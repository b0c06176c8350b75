import { expect, test } from 'vitest';
import { columnsOf, runTransform } from '../../support/run-transform';

const traits = { type: 'VarChar', maxLength: 9, encoder: [], milvus: { partitionKey: true } };
const columns = columnsOf({ id: 'Int64', title: traits, $partition: 'VarChar' });
const rows = [{ id: 1, title: 'tea', $partition: 'spring' }];
const select = (fields) => runTransform({ type: 'select', fields }, columns, rows, { key: ['id'] });

test('a renamed column keeps its values, traits and origin, the key follows it, and partitions stay', async () => {
  const result = await select({ name: 'title', pk: 'id' });

  expect(result.output).toEqual({
    columns: [{ ...columns[1], name: 'name' }, { ...columns[0], name: 'pk' }, columns[2]],
    key: ['pk'],
    keyIsUnique: true,
  });
  expect(result.batches[0].get(0).toJSON()).toEqual({ name: 'tea', pk: 1n, $partition: 'spring' });
});

test('dropping the key leaves rows without one', async () => {
  expect((await select(['title'])).output).toMatchObject({ key: [], keyIsUnique: false });
});

test('of a column kept twice, only the first is the partition key', async () => {
  const result = await select({ a: 'title', b: 'title' });
  expect([result.column('a').milvus, result.column('b').milvus]).toEqual([{ partitionKey: true }, undefined]);
});

test.each([
  [['titel'], 'Did you mean "title"?'],
  [['id', 'id'], 'lists "id" twice'],
  [{}, 'keeps no column'],
])('planning refuses %j', async (fields, message) => {
  await expect(select(fields)).rejects.toThrow(message);
});
