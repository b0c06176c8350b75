import { countTokens } from 'gpt-tokenizer/encoding/cl100k_base';
import { describe, expect, test } from 'vitest';
import { BATCH_BYTES, batchBytes } from '../../../../src/data/batches';
import { estimateTokens } from '../../../../src/transforms/embed/tokens';
import { paragraphs } from '../../../support/documents';
import { columnsOf, runTransform } from '../../../support/run-transform';

const COLUMNS = columnsOf({
  id: { type: 'Int64', nullable: true },
  title: 'VarChar',
  body: { type: 'VarChar', nullable: true },
});
const LONG = paragraphs(60).join('\n\n');

const rowsOf = (bodies, title = 'T') => bodies.map((body, at) => ({ id: at + 1, title, body }));
const split = (spec, rows, options = {}, columns = COLUMNS) =>
  runTransform({ type: 'split', from: 'body', ...spec }, columns, rows, options);

test('each passage is a row with the other columns of its parent, and a text that is null or blank gives none', async () => {
  const result = await split({ size: 8 }, rowsOf(['One.\n\nTwo.', null, ' ', 'Three.']));
  expect(result.output.columns.map(({ name }) => name)).toEqual(['id', 'title', 'passage', 'passage_id', 'passage_no']);
  expect(result.output.key).toEqual(['passage_id']);
  expect(result.values('passage')).toEqual(['One.', 'Two.', 'Three.']);
  expect(result.values('id')).toEqual([1n, 1n, 4n]);
  expect(result.values('passage_no')).toEqual([0, 1, 0]);
  expect(result.applied).toMatchObject([{ added: 1, parents: Uint32Array.of(0, 0, 3), bad: [] }]);
});

test('`to` may equal `from`, and Markdown adds the heading', async () => {
  const result = await split({ to: 'body', format: 'markdown' }, rowsOf(['# A\none\n# B\ntwo']));
  expect(result.values('body')).toEqual(['# A\none', '# B\ntwo']);
  expect(result.values('heading')).toEqual(['A', 'B']);
});

test("a passage's id follows its parent, its text and its repeat, and not its position", async () => {
  const ids = async (...bodies) => (await split({ size: 5 }, rowsOf(bodies))).values('passage_id');
  const before = await ids('Same.\n\nSame.', 'Same.');
  expect(new Set(before).size).toBe(3);
  expect((await ids('New.\n\nSame.\n\nSame.', 'Same.')).slice(1)).toEqual(before);
  // printf '1\n0\nSame.' | sha256sum
  expect(before[0]).toBe('8e70630f70face08eb403aaced195534');
});

test('a row without a key is a bad row', async () => {
  const { bad, values } = await split({}, [{ id: null, title: '', body: 'Lost.' }, ...rowsOf(['Kept.'])]);
  expect(bad).toMatchObject([{ row: 0, field: 'id' }]);
  expect(values('passage')).toEqual(['Kept.']);
});

test('at a fan-out of 1,000 with a wide column to copy, the pieces stay small and the plan knows', async () => {
  const body = Array.from({ length: 1000 }, (_, at) => `Paragraph ${at}.`).join('\n\n');
  const { batches, applied, fanOut } = await split({ size: 20 }, rowsOf([body, body, body], 'w'.repeat(10_000)));
  expect(batches.reduce((sum, { numRows }) => sum + numRows, 0)).toBe(3000);
  expect(applied.reduce((sum, { added }) => sum + added, 0)).toBe(2997);
  expect(Math.max(...batches.map(batchBytes))).toBeLessThan(1.1 * BATCH_BYTES);
  expect(fanOut).toBeGreaterThan(800);
  expect(fanOut).toBeLessThan(1250);
});

describe('the size', () => {
  const openai = { type: 'openai', name: 'text-embedding-3-small', connection: 'api' };
  const embedding = (model, from = 'passage') => ({ later: [{ type: 'embed', from, to: 'vec', model }] });

  test('is 1,000 characters when no model follows', async () => {
    expect((await split({}, rowsOf([LONG]))).settings).toMatchObject({ unit: 'characters', size: 1000 });
  });

  test.each([
    ["in the model's own tokens", openai, countTokens, 512],
    ["the model's limit, less its prefix", { ...openai, maxTokens: 64, passagePrefix: 'passage' }, countTokens, 62],
    ['estimated for a model whose tokenizer we lack', { type: 'custom', name: 'own' }, estimateTokens, 256],
  ])('is %s', async (_, model, count, size) => {
    const { values, settings } = await split({}, rowsOf([LONG]), embedding(model));
    const largest = Math.max(...values('passage').map((passage) => count(passage)));
    expect(settings).toMatchObject({ unit: 'tokens', size });
    expect(largest).toBeLessThanOrEqual(size);
    expect(largest).toBeGreaterThan(0.8 * size);
  });

  test("leaves room for what the model's template adds", async () => {
    const [title, heading] = ['A title that takes up a good many tokens of its own', 'And a heading that does so too'];
    const later = embedding({ ...openai, maxTokens: 64 }, '{title} > {heading}: {passage}');
    const { values } = await split({ format: 'markdown' }, rowsOf([`# ${heading}\n${LONG}`], title), later);
    const counts = values('passage').map((passage) => countTokens(`${title} > ${heading}: ${passage}`));
    expect(Math.max(...counts)).toBeLessThanOrEqual(64);
  });

  test('gets a warning when it is more than the model takes', async () => {
    const { warnings } = await split({ size: 100 }, rowsOf([LONG]), embedding({ ...openai, maxTokens: 64 }));
    expect(warnings).toEqual([expect.stringContaining('longer than the 64 that the model takes')]);
  });
});

describe('planning', () => {
  test.each([
    [{ from: 'id' }, 'Set `from` to a text column'],
    [{ to: 'title' }, 'adds a column "title", and there is one already'],
    [{ size: 10, overlap: 10 }, 'Set `overlap: 2`'],
  ])('refuses %j', async (spec, message) => {
    await expect(split(spec, rowsOf(['Text.']))).rejects.toThrow(message);
  });

  test('refuses rows that have no key, and the key transform that it advises gives them one', async () => {
    const [columns, rows] = [columnsOf({ body: 'VarChar' }), [{ body: 'One.' }, { body: 'Two.' }]];
    await expect(split({}, rows, {}, columns)).rejects.toThrow('`{ type: key }`');
    const { output, batches } = await runTransform({ type: 'key' }, columns, rows);
    expect((await split({}, batches[0], { key: output.key }, output.columns)).values('passage')).toHaveLength(2);
  });
});
