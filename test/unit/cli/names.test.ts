import { expect, test } from 'vitest';
import { oneLine } from '../../../src/cli/format';
import { MilvusJobs } from '../../../src/client/jobs';
import { shellWord } from '../../../src/util/shell-word';

test('a name with a line break adds no line to `status` or to a hint', () => {
  const name = 'nightly\nother: completed';
  expect(oneLine(name)).toBe('"nightly\\nother: completed"');
  expect(shellWord(name)).toBe("$'nightly\\u000aother: completed'");
});

test("Markdown in a collection's name makes no link in Temporal's summary", async () => {
  const started = [];
  const client = { workflow: { start: (_type, options) => started.push(options), getHandle() {} } };
  const sink = { type: 'milvus', collection: '`[a](b)' };
  await new MilvusJobs(client).start({ source: { type: 'rows', rows: [{ id: 1 }] }, sink });
  expect(started[0].staticSummary).toBe('rows → milvus `__a__b_`');
});
