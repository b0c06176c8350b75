import { expect, test } from 'vitest';
import { Workspace } from '../../../src/sources/databricks/workspace';
import { refuseTruncation } from '../../../src/sources/mysql/truncation';

test('an error of Databricks that is an object is spelled out, without the token', () => {
  const workspace = new Workspace({
    type: 'databricks',
    name: 'lake',
    host: 'http://127.0.0.1:1',
    token: 'dapi-secret',
  });
  const said = workspace.redact({ reason: 'dapi-secret has expired' });
  expect(said).toContain('has expired');
  expect(said).not.toMatch(/dapi-secret|\[object Object\]/);
});

test("MySQL's warning that it cut a text stops the job", () => {
  const warning = { code: 1260, message: 'Row 3 was cut by GROUP_CONCAT()' };
  expect(() => refuseTruncation([warning], { isComputed: true }, 'MySQL')).toThrow('Make the groups smaller');
  expect(() => refuseTruncation([], { isComputed: true }, 'MySQL')).not.toThrow();
});
