import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { sliceRows } from '../../../../src/data/batches';
import { batchFromRows } from '../../../../src/data/from-rows';
import { blankRows, textReader } from '../../../../src/transforms/embed/texts';
import { vectorFor } from '../../../stand-ins/openai.mjs';
import { embedStep, permanent, textBatch } from '../../../support/embed-step';

const vectorsFor = (texts) => texts.map((text) => vectorFor(text));
const numbered = (count) => Array.from({ length: count }, (_, index) => `text ${index}`);
const column = (name, type = 'VarChar', more = {}) => ({ name, type, nullable: true, ...more });

function custom({ model = { dim: 8 }, embedder = vectorsFor, ...options } = {}) {
  const seen = [];
  const mine = (texts) => {
    seen.push(...texts);
    return embedder(texts);
  };
  const step = embedStep(
    { type: 'custom', name: 'mine', ...model },
    { functions: { embedders: { mine } }, ...options },
  );
  return { ...step, seen };
}

describe('the text', () => {
  const columns = [column('id', 'Int64'), column('title'), column('body')];

  test('of a lone column reaches the model exactly as it is', async () => {
    const step = custom({ from: 'title', columns });
    const titles = ['red kettle', '\uFEFF {body} \n'];
    await step.run(
      batchFromRows([{ id: 0, title: 'left out' }, ...titles.map((title) => ({ id: 1, title }))], columns).slice(1),
    );
    expect(step.seen).toEqual(titles);
  });

  test('that is null, empty or blank makes a bad row', async () => {
    const { vectors, ids, bad, usage } = await custom().run(['tea', null, '', '  ', 'milk']);
    expect(vectors).toEqual(vectorsFor(['tea', 'milk']));
    expect(ids).toEqual([0, 4]);
    expect(usage.texts).toBe(2);
    expect(blankRows({ from: 'text' }, [column('text')], textBatch(['tea', null, '', '  ', 'milk']))).toEqual(bad);
    expect(bad).toEqual(
      ['null', 'empty', 'blank'].map((lack, index) => ({
        row: index + 1,
        field: 'text',
        reason: `is ${lack}, so there is no text to embed`,
      })),
    );
  });

  test('of a template has exact numbers, nothing for a null, and must come from some column', async () => {
    const step = custom({ from: '{{{title}}}\n{body} {title}', columns });
    const rows = [
      { id: 1, title: 'Tea', body: '{title}' },
      { id: 2, title: null, body: 'plain' },
      { id: 3, title: ' ', body: null },
    ];
    const { bad } = await step.run(batchFromRows(rows, columns));
    expect(step.seen).toEqual(['{Tea}\n{title} Tea', '{}\nplain ']);
    expect(bad).toMatchObject([{ row: 2, field: 'title, body' }]);
    expect((await step.plan()).reads).toEqual(['title', 'body']);

    const batch = batchFromRows([{ id: 9223372036854775807n }], columns);
    expect(textReader('item {id}', columns).read(batch).texts).toEqual(['item 9223372036854775807']);
  });

  test('of any template is its literal parts around the values', () => {
    fc.assert(
      fc.property(fc.string(), fc.string(), fc.stringMatching(/\w/), (before, after, value) => {
        const escaped = (literal) => literal.replace(/[{}]/g, '$&$&');
        const reader = textReader(`${escaped(before)}{text}${escaped(after)}`, [column('text')]);
        expect(reader.read(sliceRows(textBatch(['other', value]), 1, 2)).texts).toEqual([before + value + after]);
      }),
      { seed: 1 },
    );
  });

  test.each([
    [{ from: 'titel' }, /"titel".*Did you mean "title"/],
    [{ from: '{title} {bdy}' }, /"bdy".*Did you mean "body"/],
    [{ from: 'photo' }, /cannot make text of "photo"/],
    [{ from: 'title', to: 'body' }, /would overwrite the VarChar column "body"/],
  ])('with %j is refused before anything is embedded', async (keys, message) => {
    const step = custom({ ...keys, model: {}, columns: [...columns, column('photo', 'Bytes')] });
    await expect(step.plan()).rejects.toMatchObject(permanent('BadInput', message));
    expect(step.seen).toEqual([]);
  });
});

describe('planning', () => {
  test('finds the dimension with one text, however often it is done', async () => {
    const step = custom({ model: {} });
    await step.plan();
    const planned = await step.plan(textBatch(['tea', null, 'milk']));
    expect(step.seen).toHaveLength(1);
    expect(planned).toMatchObject({ makes: { to: 'vec' }, reads: ['text'], report: { dim: 8 } });
    expect(planned.output.columns.at(-1)).toEqual({ name: 'vec', type: 'FloatVector', nullable: false, dim: 8 });
    expect(planned.sample.numRows).toBe(2);
  });

  test('puts the new vector in the place of an old one', async () => {
    const columns = [column('vec', 'FloatVector', { dim: 3, origin: 'vec' }), column('text')];
    const { output, sample } = await custom({ columns }).plan();
    expect(output.columns).toEqual([{ name: 'vec', type: 'FloatVector', nullable: false, dim: 8 }, columns[1]]);
    expect(sample.schema.names).toEqual(['vec', 'text']);
  });
});

describe('a custom model', () => {
  test('gets rows and queries with their own prefixes', async () => {
    const step = custom({ model: { dim: 8, queryPrefix: 'query: ', passagePrefix: 'passage: ' } });
    expect((await step.run(['tea'])).vectors).toEqual(vectorsFor(['passage: tea']));
    expect(await step.query('tea')).toEqual(vectorFor('query: tea'));
    for (const query of [' ', new Float32Array(8)]) {
      await expect(step.query(query)).rejects.toMatchObject(permanent('BadInput', /made from text/));
    }
  });

  test('embeds equal texts of a chunk once, also across its batches', async () => {
    const step = custom();
    const apply = await step.attempt();
    const first = await apply(['tea', 'milk', 'tea']);
    const second = await apply(['milk', 'jam']);
    expect(step.seen).toEqual(['tea', 'milk', 'jam']);
    expect([...first.vectors, ...second.vectors]).toEqual(vectorsFor(['tea', 'milk', 'tea', 'milk', 'jam']));
    expect([first.usage.texts, second.usage.texts]).toEqual([2, 1]);
  });

  test('is not asked again, when a chunk is retried, for what it had answered', async () => {
    let calls = 0;
    const step = custom({
      embedder(texts) {
        if (++calls === 3) throw Object.assign(new Error('busy'), { status: 503 });
        return vectorsFor(texts);
      },
    });
    const texts = numbered(600);
    await expect(step.run(texts)).rejects.toMatchObject({ name: 'TransientError' });
    step.seen.length = 0;
    const { vectors, usage } = await step.run(texts);
    expect(step.seen).toEqual(texts.slice(512));
    expect(vectors).toEqual(vectorsFor(texts));
    expect(usage.texts).toBe(600);
  });

  test('that hangs is given up when the attempt stops', async () => {
    const attempt = new AbortController();
    const embedder = () => {
      setImmediate(() => attempt.abort(new Error('stopped')));
      return new Promise(() => {});
    };
    await expect(custom({ embedder, signal: attempt.signal }).run(['tea'])).rejects.toThrow('stopped');
  });

  test.each([
    ['too few vectors', (texts) => vectorsFor(texts).slice(1), /gave 1 vectors for 2 texts/],
    ['no list', () => undefined, /gave no list of vectors/],
    ['bare numbers', () => [1, 2], /something other than a vector/],
    ['another dimension', () => [vectorFor('a'), vectorFor('b', 7)], /7 dimensions, not 8/],
  ])('that gives %s stops the job', async (_, embedder, message) => {
    await expect(custom({ embedder }).run(['tea', 'milk'])).rejects.toMatchObject(permanent('BadData', message));
  });

  test.each([Number.NaN, 1e39, null])('that gives a vector with %s rejects that row alone', async (value) => {
    const embedder = (texts) =>
      texts.map((text) => (text === 'odd' ? [...vectorFor(text)].with(3, value) : vectorFor(text)));
    const { vectors, ids, bad } = await custom({ embedder }).run(['odd', null, 'tea', 'odd', 'milk']);
    expect(vectors).toEqual(vectorsFor(['tea', 'milk']));
    expect(ids).toEqual([2, 4]);
    expect(bad.map(({ row }) => row)).toEqual([0, 1, 3]);
    expect(bad[2].reason).toMatch(/NaN/);
  });
});
