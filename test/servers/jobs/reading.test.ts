// Inputs that are easily misread, from the file or table to the collection.
import { describe, test } from 'vitest';
import { parquetOf } from '../../support/folders';
import { errorOf, exactly, filesSource, linesSource, putFile, rowsSource, stored, useJobs } from '../../support/jobs';
import { exported, remediesIn } from '../../support/reading';
import { idField, ok, sdk, vectorField } from '../../support/sdk';

const env = useJobs();
const csv = (content: string) => filesSource({ 'a.csv': content });
const VEC = '"[0.5,0.25]"';
const create = ({ connection, collection }, fields) =>
  ok(sdk(connection).createCollection({ collection_name: collection, fields }));
const typesOf = ({ fields }) => Object.fromEntries(fields.map(({ field, fieldType }) => [field, fieldType]));
const refusalOf = async (source, more = {}) => (await errorOf(env.plan({ source, sink: env.sink(), ...more }))).message;
const packed = (numbers, Type = Float32Array) => Buffer.from(Type.from(numbers).buffer);

describe.concurrent("a field's name depends on its column's name alone", () => {
  test.for([
    ['名前', '住所'],
    ['имя', 'адрес'],
    ['price ($)', 'price (€)'],
    ['Größe', 'Grösse!'],
  ])('%s and %s', async ([first, second], { expect }) => {
    const sink = env.sink();
    await env.run({ source: csv(`id,${first},${second},vec\n1,a,b,${VEC}\n`), sink });
    await env.run({ source: csv(`id,${second},${first},vec\n2,b,a,${VEC}\n`), sink });
    const [one, two] = (await stored(sink)).rows;
    expect({ ...two, id: 1 }).toEqual(one);
  });

  test('a collection with numbered fields keeps them', async ({ expect }) => {
    const sink = env.sink();
    const text = (name) => ({ name, data_type: 'VarChar', max_length: 20 });
    await create(sink, [idField, text('field'), text('field_2'), vectorField(2)]);
    const { warnings } = await env.run({ source: csv(`id,名前,住所,vec\n1,Tanaka,Tokyo,${VEC}\n`), sink });
    expect((await stored(sink)).rows).toMatchObject([{ field: 'Tanaka', field_2: 'Tokyo' }]);
    expect(warnings).toEqual([expect.stringContaining('By the order of the columns')]);
  });

  test("Milvus's own names are mapped", async ({ expect }) => {
    const source = csv(`id,Timestamp,RowID,vec\n1,5,6,${VEC}\n`);
    expect(await env.run({ source, sink: env.sink('milvus', { via: 'upsert' }) })).toMatchObject({ written: 1 });
  });
});

describe.concurrent('a key', () => {
  const pairs = (tenants, ids) => tenants.flatMap((tenant) => ids.map((id) => [tenant, id, '[0.5, 1]']));

  test.for([
    ['INT', pairs([1, 2], [1, 2, 3])],
    ['VARCHAR(9)', pairs(['1', '11'], ['1', '11', '111'])],
    ['VARCHAR(9)', pairs(['a', 'a|b'], ['b|c', 'c', ''])],
    ['VARCHAR(9)', pairs(['a', 'a\\'], ['","', ':', '\\:'])],
  ])('of two %s columns keeps every row (%#)', async ([type, rows], { expect }) => {
    const { source } = await env.table(`tenant ${type}, id ${type}, vec JSON, PRIMARY KEY (tenant, id)`, rows);
    const sink = env.sink();
    expect(await env.run({ source, sink })).toMatchObject({ written: 6, superseded: 0 });
    expect((await stored(sink)).count).toBe(6);
  });

  test.for(['001', '+1', '01'])('spelled %s is named when it replaces the Int64 key 1', async (id, { expect }) => {
    const sink = env.sink();
    await env.run({ source: csv(`id,vec\n1,${VEC}\n`), sink });
    const { warnings } = await env.run({ source: csv(`id,vec\n${id},${VEC}\n`), sink });
    expect(warnings).toEqual([expect.stringContaining(`"${id}"`)]);
  });

  test("may be a spreadsheet's 1.0", async ({ expect }) => {
    const sink = env.sink();
    await env.run({ source: csv(`id,vec\n1.0,${VEC}\n2.0,${VEC}\n`), sink });
    expect((await stored(sink)).rows.map(({ id }) => id)).toEqual([1, 2]);
  });

  test('that is missing is made by following the advice', async ({ expect }) => {
    const rows = ['tea', 'cup', 'pot'].map((text, label) => ({ text, label, emb: [label + 0.5, 1] }));
    const job = { source: filesSource({ 'a.parquet': await parquetOf(rows) }), sink: env.sink() };
    expect((await env.failure(job)).message).toContain('Put `{ type: key }` first in `transforms`');
    await env.run({ ...job, transforms: [{ type: 'key' }] });
    expect((await stored(job.sink)).count).toBe(3);
  });
});

describe.concurrent('the vector', () => {
  const numbers = [0.5, -0.25, 0.11, 0.7, -0.3, 0.9, 0.01, -0.6];

  test.for([
    ['BINARY(16)', Buffer.from('3f2a1b3e9c0b4e3d3b6d6b3f3d380a3e', 'hex')],
    ['BINARY(32)', packed(numbers.toReversed())],
    ['VARBINARY(20)', Buffer.alloc(20, 0x3e)],
  ])('is not an owner in %s', async ([type, owner], { expect }) => {
    const { source } = await env.table(`id INT PRIMARY KEY, owner ${type}, embedding BLOB`, [
      [1, owner, packed(numbers)],
    ]);
    expect(typesOf(await env.plan({ source, sink: env.sink() }))).toMatchObject({
      owner: 'VarChar',
      embedding: expect.stringMatching(/^FloatVector.*8/),
    });
  });

  test('packed as float64 stops the job, and the advice reads it', async ({ expect }) => {
    const { source } = await env.table('id INT PRIMARY KEY, embedding BLOB', [[1, packed(numbers, Float64Array)]]);
    const sink = env.sink();
    const remedy = remediesIn(await refusalOf(source)).find(({ schema }) => schema?.embedding.packed === 'float64');
    await env.run({ source, sink: { ...sink, ...remedy } });
    expect((await stored(sink)).rows[0].embedding).toEqual(numbers.map(Math.fround));
  });

  test.for([
    ['location', [52.520008, 13.404954]],
    ['bbox', [10.1, 20.2, 30.3, 40.4]],
    ['prices', [19.99, 24.5, 7.25]],
    ['rgb', [0.1, 0.2, 0.3]],
  ])('is not the list %s, which stays exact', async ([name, list], { expect }) => {
    const rows = [{ id: 1, [name]: list, embedding: [0.5, 0.25, -1, 2] }];
    const sink = env.sink('milvus', { via: 'upsert' });
    await env.run({ source: linesSource(rows), sink });
    expect(await stored(sink)).toEqual(exactly(rows));
  });

  test('is that of an `embed` step, and not a location beside it', async ({ expect }) => {
    const source = linesSource([{ id: 1, text: 'tea', location: [52.520008, 13.404954] }]);
    const transforms = [{ type: 'embed', from: 'text', to: 'vec', model: env.model().model }];
    expect(typesOf(await env.plan({ source, transforms, sink: env.sink() })).location).toMatch(/^Array/);
  });

  test('is asked for where two columns are equally likely, with the YAML for each', async ({ expect }) => {
    const source = linesSource([{ id: 1, a: [0.5, 0.25], b: [0.1, 0.2] }]);
    const [, second] = remediesIn(await refusalOf(source));
    const types = typesOf(await env.plan({ source, sink: env.sink('lite', second) }));
    expect([types.a, types.b]).toEqual([expect.stringMatching(/^Array/), expect.stringMatching(/^FloatVector/)]);
  });

  test.for([
    ['NumPy scalars', '"[np.float32(0.5), np.float32(-1.25)]"'],
    ["PostgreSQL's array", '"{0.5,-1.25}"'],
    ['quoted numbers', '"[""0.5"", ""-1.25""]"'],
    ['a tuple', '"(0.5, -1.25)"'],
    ["NumPy's print", '[ 0.5  -1.25]'],
  ])('is read from %s', async ([, cell], { expect }) => {
    const { sample } = await env.plan({ source: csv(`id,vec\n1,${cell}\n`), sink: env.sink() });
    expect(sample[0].vec).toEqual([0.5, -1.25]);
  });

  test('that NumPy cut short is said to be', async ({ expect }) => {
    expect(await refusalOf(filesSource(exported('pandas-elided.csv')))).toMatch(/NumPy/);
  });

  test('is found after 300 nulls', async ({ expect }) => {
    const rows = Array.from({ length: 310 }, (_, id) => ({ id, vec: id < 300 ? null : [0.5, id] }));
    const report = await env.run({ source: linesSource(rows), sink: env.sink(), maxBadRows: 300 });
    expect(report).toMatchObject({ written: 10, rejected: 300 });
  });

  test('of zeros is named under COSINE', async ({ expect }) => {
    const source = csv(`id,vec\n1,${VEC}\n2,"[0,0]"\n`);
    expect((await env.run({ source, sink: env.sink() })).warnings).toEqual([expect.stringMatching(/"2".*all zeros/)]);
  });
});

describe.concurrent('a text field gets the cell as written', () => {
  test.for([[['1.1', '1.10', '1.2']], [['1000', '1E3', '1e3']], [['5', '5.0', '5.00']], [['TRUE', 'True', 'true']]])(
    '%j',
    async ([ids], { expect }) => {
      const sink = env.sink('lite', { schema: { id: { type: 'VarChar' } } });
      await env.run({ source: csv(`id,vec\n${ids.map((id) => `${id},${VEC}\n`).join('')}`), sink });
      expect((await stored(sink)).rows.map(({ id }) => String(id))).toEqual(ids);
    },
  );
});

describe.concurrent('from MySQL', () => {
  test('`plan` says that decimals and dates are text, and its YAML gives a number', async ({ expect }) => {
    const columns = 'id INT PRIMARY KEY, price DECIMAL(10,2), day DATE, vec JSON';
    const { source } = await env.table(columns, [[1, '19.99', '2024-06-01', '[0.5, 1]']]);
    const { guesses } = await env.plan({ source, sink: env.sink() });
    expect(guesses).toContainEqual(expect.stringMatching(/"day" is a date/));
    const [remedy] = remediesIn(guesses.find((guess) => guess.includes('"price"')));
    expect((await env.plan({ source, sink: env.sink('lite', remedy) })).sample[0].price).toBe(19.99);
  });

  test('GROUP_CONCAT gives its whole text', async ({ expect }) => {
    const words = Array.from({ length: 200 }, (_, at) => [at, 'ninechars']);
    const { source } = await env.table('id INT PRIMARY KEY, word TEXT', words);
    const query = `SELECT 1 AS id, GROUP_CONCAT(word) AS text, '[0.5, 1]' AS vec FROM ${source.table}`;
    const sink = env.sink();
    await env.run({ source: { type: 'mysql', connection: 'mysql', query }, sink });
    expect((await stored(sink)).rows[0].text).toHaveLength(1999);
  });
});

describe.concurrent('advice', () => {
  test('on a text of 80,000 bytes names three remedies, and truncating works', async ({ expect }) => {
    const job = { source: linesSource([{ id: 1, text: 'é'.repeat(40_000), vec: [0.5, 1] }]), sink: env.sink() };
    const { message } = await env.failure(job);
    expect(message).toMatch(/overflow: truncate.*type: split.*`select`/s);
    const { warnings } = await env.run({ ...job, sink: { ...job.sink, ...remediesIn(message)[0] } });
    expect((await stored(job.sink)).rows[0].text).toBe('é'.repeat(32_767));
    expect(warnings).toEqual([expect.stringContaining('was cut')]);
  });

  test('on a fraction that a folder sync meets late gives a Double field', async ({ expect }) => {
    const job = { source: csv(`id,price,vec\n1,5,${VEC}\n`), sink: env.sink(), sync: {} };
    await env.run(job);
    putFile(job.source, 'b.csv', `id,price,vec\n2,3.7,${VEC}\n`);
    const sink = env.sink('lite', remediesIn((await env.failure(job)).message)[0]);
    await env.run({ ...job, sink });
    expect((await stored(sink)).rows.map(({ price }) => price)).toEqual([5, 3.7]);
  });

  test('on a CSV with only a header says that it has no rows', async ({ expect }) => {
    expect(await refusalOf(csv('id,text,vec\n'))).toContain('has no rows');
  });
});

test.concurrent('the index of a filtered pandas table is ignored by a collection that lacks it', async ({ expect }) => {
  const sink = env.sink();
  await create(sink, [idField, { name: 'text', data_type: 'VarChar', max_length: 99 }, vectorField(3)]);
  expect(await env.run({ source: filesSource(exported('pandas-filtered.parquet')), sink })).toMatchObject({
    written: 3,
  });
});

describe.concurrent('`plan` names the limit', () => {
  test('on dimensions', async ({ expect }) => {
    expect(await refusalOf(linesSource([{ id: 1, vec: Array(32_769).fill(0.5) }]))).toContain(
      'limit of 32768 dimensions',
    );
  });

  test('on fields', async ({ expect }) => {
    const columns = Object.fromEntries(Array.from({ length: 100 }, (_, at) => [`c${at}`, at]));
    const source = linesSource([{ id: 1, vec: [0.5, 1], ...columns }]);
    expect(await refusalOf(source, { sink: env.sink('milvus') })).toMatch(/102 .*64/);
  });
});

describe.concurrent('a line that cannot be parsed', () => {
  test('is one bad row, however deeply it is nested', async ({ expect }) => {
    const lines = Array.from({ length: 10 }, (_, at) => `{"id":${at + 1},"doc":{},"vec":[0.5,1]}`);
    lines[7] = lines[7].replace('{}', `${'['.repeat(5000)}${']'.repeat(5000)}`);
    const source = filesSource({ 'a.jsonl': lines.join('\n') });
    expect(await env.run({ source, sink: env.sink(), maxBadRows: 5 })).toMatchObject({ written: 9, rejected: 1 });
  });

  test("has its cells in `rejects`, and not in Temporal's history", async ({ expect }) => {
    const source = csv(`id,text,vec\n1,a,${VEC}\n2,private-cell,b,${VEC}\n3,c,${VEC}\n`);
    const job = await env.jobs.start({ source, sink: env.sink(), maxBadRows: 1 });
    expect(await job.result()).toMatchObject({ written: 2, rejected: 1 });
    const { events } = await env.client.workflow.getHandle(job.id).fetchHistory();
    const results = events.flatMap((event) => event.activityTaskCompletedEventAttributes?.result?.payloads ?? []);
    const history = results.map(({ data }) => Buffer.from(data ?? []).toString()).join();
    expect(history).toContain('"rejected":1');
    expect(history).not.toContain('private-cell');
    expect(JSON.stringify(await env.rejects(job))).toContain('private-cell');
  });
});

test.concurrent("a job's name stays text in the hint that resumes it", async ({ expect }) => {
  const name = `Nightly products ${env.taskQueue}`;
  const source = rowsSource([1, 2, 3].map((id) => ({ id, vec: id === 3 ? [1] : [0.5, 1] })));
  expect((await env.failure({ name, source, sink: env.sink() })).message).toContain(`resume '${name}'`);
});
