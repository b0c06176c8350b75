import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Worker } from '@temporalio/worker';
import { describe, expect, test } from 'vitest';
import { ChunkPass } from '../../../src/engine/chunk/chunk-pass';
import { readRejects } from '../../../src/engine/chunk/rejects';
import { readOnlyContext } from '../../../src/engine/context';
import { WorkerEnvironment } from '../../../src/engine/environment';
import { loadChunk, loadPlan } from '../../../src/engine/plan/store';
import { transformOf } from '../../../src/engine/plan/transforms';
import { receiptFiles } from '../../../src/engine/staging/layout';
import { LEDGER_COLUMNS, ledgerRecords, readState } from '../../../src/engine/sync/v1/state';
import { hashesOf, ReceiptDraft } from '../../../src/engine/write/receipts';
import { KeyTable } from '../../../src/formats/key-table';
import { MilvusPlugin } from '../../../src/index';
import { readRecord } from '../../../src/state/collection';

const root = join(__dirname, '../../fixtures/released');
const versions = readdirSync(root).filter((name) => /^\d/.test(name));

describe.for(versions)('what version %s left behind', (version) => {
  const inside = (...path) => readdirSync(join(root, version, ...path));
  const json = (...path) => JSON.parse(readFileSync(join(root, version, ...path), 'utf8'));
  const config = {
    staging: { connection: 'disk' },
    connections: { disk: { type: 'directory', path: join(root, version, 'files') } },
  };
  const environment = new WorkerEnvironment(config);
  const readOnly = readOnlyContext(environment);
  const [job] = inside('files/staging/jobs');
  const folder = `${job}/${inside('files/staging/jobs', job)[0]}`;
  const context = { ...readOnly, folder, staging: environment.staging(readOnly.signal).folder(folder) };

  test('replays, so a job that was running during an upgrade continues', async () => {
    const recorded = inside('histories').map((name) => json('histories', name));
    const types = recorded.map(
      ({ history }) => history.events[0].workflowExecutionStartedEventAttributes.workflowType.name,
    );
    const errors = [];

    for await (const { workflowId, error } of Worker.runReplayHistories(
      { plugins: [new MilvusPlugin(config)] },
      recorded,
    )) {
      errors.push([workflowId, error?.message]);
    }

    expect(new Set(types)).toEqual(new Set(json('surface.json').workflows));
    expect(errors).toEqual(recorded.map(({ workflowId }) => [workflowId, undefined]));
  }, 120_000);

  test('has a plan whose rows still hash to its receipt, and rejected rows that still print', async () => {
    const plan = await loadPlan(context, `plans/${inside('files/staging/jobs', folder, 'plans')[0]}`);
    const draft = new ReceiptDraft(plan);
    for await (const batch of new ChunkPass(context, plan, 0, () => {}).fields()) draft.addRows(batch);
    const table = draft.at(0);
    const rejects = [];
    for await (const reject of readRejects(context.state, folder)) rejects.push(reject);

    expect(await loadChunk(context, plan, 2)).toMatchObject({ rows: 4 });
    expect(table.keys).toEqual(['0', '1', '2', '3']);
    expect(await hashesOf(await receiptFiles(context.staging).latest(0))).toEqual(
      new Map(table.keys.map((key, row) => [key, table.get(row, 'hash')])),
    );
    expect(rejects).toMatchObject([{ key: '5', field: 'vec' }]);
  });

  test('has models that give the same vector', async () => {
    const records = await Promise.all(inside('files/state/collections').map((id) => readRecord(context.state, id)));
    let { query, vector } = json('expected.json');
    for (const step of records.find(({ alias }) => alias).encoders.vec)
      query = await transformOf(context, step).encodeQuery(step.settings, query);
    expect([...query]).toEqual(vector);
  });

  test('has the state of a sync, with its ledger', async () => {
    const id = inside('files/state/collections').find((each) =>
      inside('files/state/collections', each).includes('sync'),
    );
    const job = { name: 'words', source: {} };
    const { state } = await readState(context, job, id);
    const ledger = await ledgerRecords(context, { job, sink: { id } }, state.ledger).latest(0);
    expect(state).toMatchObject({ rows: 3, buckets: 1, columns: [{ name: 'id' }, { name: 'text' }] });
    expect(KeyTable.decode(LEDGER_COLUMNS, await ledger.section(0)).keys.sort()).toEqual(['1', '2', '3']);
  });
});
