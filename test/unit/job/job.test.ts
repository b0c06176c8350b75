import { expect, test } from 'vitest';
import { parseConfig } from '../../../src/config/schema';
import { withoutSecrets } from '../../../src/config/secrets';
import { parseJob } from '../../../src/job/job';
import { resolveJob } from '../../../src/job/shorthands';

const job = { source: { type: 'mysql', table: 'demo' }, sink: { type: 'milvus', collection: 'demo' } };
const embed = { from: 'text', to: 'vec', model: { type: 'word2vec' } };

test.for([
  [{ chunkrows: 5 }, 'unknown key "chunkrows". Did you mean "chunkRows"?'],
  [{ sink: { ...job.sink, colection: 'x' } }, 'sink: unknown key "colection". Did you mean "collection"?'],
  [{ sink: { type: 'milvus' } }, 'sink.collection: is missing'],
  [
    { source: { type: 'oracle' } },
    'source.type: must be one of: mysql, postgres, milvus, files, delta, databricks, rows',
  ],
  [
    { source: { type: 'mysql', table: 'a', query: 'SELECT 1' } },
    'source: needs either `table` or `query`, and not both',
  ],
  [{ source: { ...job.source, host: 'db.example' } }, 'source: unknown key "host"'],
  [{ sink: { ...job.sink, index: { index_type: 'HNSW', parms: {} } } }, 'Did you mean "params"?'],
  [
    { transforms: [{ type: 'embed', ...embed, model: { type: 'word2vec', dim: 40_000 } }] },
    'transforms[0].model.dim: Too big',
  ],
  [{ retryFor: '10' }, 'retryFor: must be a duration with a unit'],
  [{ source: { type: 'rows', rows: [{ text: 'x'.repeat(300_000) }] } }, 'over the limit of 256 KB'],
])('a mistake in a job is named with its place (%#)', ([changes, message]) => {
  expect(() => parseJob({ ...job, ...changes })).toThrow(message);
});

test('a job gets its defaults', () => {
  expect(parseJob({ ...job, transforms: [{ type: 'embed', ...embed }] })).toMatchObject({
    maxBadRows: 0,
    verify: 'sample',
    transforms: [{ model: { dim: 128, minCount: 0 } }],
    sink: { mode: 'merge', via: 'auto', format: 'parquet', index: 'auto' },
  });
});

test("a workflow's name implies its types, and its own step comes last", () => {
  const first = { type: 'select', fields: ['id', 'text'] };
  const input = { source: { table: 'demo' }, transforms: [first], embed, sink: { collection: 'demo' } };
  expect(resolveJob({ workflow: 'mysqlToMilvus', input })).toMatchObject({
    ...job,
    transforms: [first, { type: 'embed' }],
  });
  expect(input.transforms).toEqual([first]);

  const typeOf = (source) =>
    resolveJob({ workflow: 'databricksToZilliz', input: { source, sink: input.sink } }).source.type;
  expect([typeOf({ table: 'a.b.c' }), typeOf({ path: 'tables/c' })]).toEqual(['databricks', 'delta']);
});

test.for([undefined, null, 'text', []])('input that is no job is refused (%j)', (input) => {
  for (const workflow of ['milvusTransfer', 'mysqlToMilvus', 'milvusBulkInsert']) {
    expect(() => resolveJob({ workflow, input })).toThrow('The job is not valid');
  }
});

test('a secret that a server quotes is taken out of the message', () => {
  const connections = {
    shop: { type: 'mysql', url: 'mysql://app:first-secret@db/test' },
    milvus: { type: 'milvus', uri: 'a:1', token: 'second-secret' },
  };
  const config = parseConfig({ staging: { connection: 'disk' }, connections });
  expect(withoutSecrets('app: first-secret, second-secret', config)).toBe('app: …, …');
});
