import { expect, test } from 'vitest';
import { failedJob, isUnknownJob, namesFile } from '../../../../src/milvus/import/jobs';

test.each(['in/a-1.json', 'x.json,in/a-1.json', '[in/a-1.json]', 'id:7 paths:"in/a-1.json" ', 'a-1.json'])(
  'the list %s names its file and no lookalike',
  (files) => {
    expect(namesFile(files, 'job/a-1.json')).toBe(true);
    for (const other of ['job/-1.json', 'job/a-1.jso', 'job/a.1.json']) expect(namesFile(files, other)).toBe(false);
  },
);

test.each([
  ['transient', 'task marked failed as service restarted'],
  ['transient', 'the import task has timed out'],
  [
    'transient',
    `failed to get file size of 'in/a.json', error:Head "http://s3/b/a": dial tcp 127.0.0.1:1: connect: connection refused`,
  ],
  ['transient', 'Please reduce your request rate.'],
  [
    'missing file',
    "failed to get file size of 'in/SlowDown.json', error:NoSuchKey(key=in/a.json): importing data failed",
  ],
  ['missing file', 'could not retrieve footer offset: The specified key does not exist.: importing data failed'],
  ['missing file', 'key not found[key=in/a.parquet]'],
  ['missing file', 'Access Denied.'],
  ['data', "illegal value 'connection refused' for int64 type field 'id'"],
  ['data', "illegal value 'no such file' for int64 type field 'id'"],
  ['data', "expected type 'Int64' for field 'id', got type 'string' with value 'it's an i/o timeout'"],
  ['data', 'something never seen before'],
])('the cause is %s when the server says: %s', (cause, reason) => {
  expect(failedJob(reason)).toEqual({ state: 'failed', reason, cause });
});

test.each([
  [true, 'key not found[key=by-dev/meta/importtask/1]'],
  [true, 'import job does not exist, jobID=1'],
  [true, 'Job job-01ab not found.'],
  [false, 'could not describe the job: node not found[node=3]'],
  [false, 'POST /v2/vectordb/jobs/import/describe not found'],
])('that the server has no record of a job is %s when it says: %s', (isUnknown, message) => {
  expect(isUnknownJob(message)).toBe(isUnknown);
});
