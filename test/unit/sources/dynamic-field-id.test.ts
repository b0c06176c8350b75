import { expect, test } from 'vitest';
import { dynamicFieldId } from '../../../src/sources/milvus/binlog-collection';

test.each([
  ['follows the other fields', [100, 101], 0, 102],
  ['comes before a field that was added', [100, 101, 103], 103, 102],
  ['is not known once a field has been dropped', [100, 102], 103, undefined],
])("the dynamic field's id %s", (_, taken, highestEver, id) => {
  expect(dynamicFieldId(taken, highestEver)).toBe(id);
});
