// These values name stored state. If one changes, a user's sync starts afresh, or a collection refuses its own job.
import { tmpdir } from 'node:os';
import { expect, test } from 'vitest';
import { readOnlyContext } from '../../../src/engine/context';
import { WorkerEnvironment } from '../../../src/engine/environment';
import { planSteps } from '../../../src/engine/plan/transforms';
import { fingerprintOf, syncIdentity } from '../../../src/engine/sync/checkpoint';
import { bucketOf } from '../../../src/formats/key-table';
import { folderOf } from '../../../src/job/run';
import { resolveJob } from '../../../src/job/shorthands';
import { openSource } from '../../../src/sources';
import { encoderIdentity } from '../../../src/state/collection';
import { digest } from '../../../src/util/digest';
import released from '../../fixtures/released/0.1.0/identities.json';

const environment = new WorkerEnvironment({
  staging: { connection: 'disk' },
  connections: { disk: { type: 'directory', path: tmpdir() } },
  embedders: { mine: (texts) => texts.map(() => [1, 2, 3, 4]) },
});

test.for(released.jobs)(
  'a sync keeps its fingerprint and its identity: $title',
  ({ request, fingerprint, identity }) => {
    const job = resolveJob(request);
    expect([fingerprintOf(job), syncIdentity(job)]).toEqual([fingerprint, identity]);
  },
);

test.for(released.models)('a model keeps its identity: $title', async ({ transforms, purposes, encoders }) => {
  const source = { type: 'rows', rows: [{ id: 1, text: 'red kettle' }] };
  const sink = { type: 'milvus', collection: 'docs' };
  const job = resolveJob({ workflow: 'milvusTransfer', input: { source, transforms, sink } });
  const context = readOnlyContext(environment);
  const described = await openSource(job.source, context).describe();

  const { steps } = await planSteps(context, job, described, described.sample, {});

  expect(steps.flatMap(({ learns }) => learns?.purpose ?? [])).toEqual(purposes);
  const made = steps.at(-1).output.columns.filter(({ encoder }) => encoder);
  expect(made.map(({ encoder }) => digest(encoderIdentity(encoder)))).toEqual(encoders);
});

test('a key keeps its bucket, and a job its folder', () => {
  expect(released.buckets.map(([key]) => [key, bucketOf(key, 2048)])).toEqual(released.buckets);
  expect(released.folders.map(([id]) => [id, folderOf(id)])).toEqual(released.folders);
});
