import { join } from 'node:path';
import * as arrow from 'apache-arrow';
import { describe, expect, test } from 'vitest';
import { withEnvironment } from '../../../src/engine/environment';
import { startDatabricks } from '../../stand-ins/databricks.mjs';
import { startZilliz } from '../../stand-ins/zilliz.mjs';
import { createDeltaTable } from '../../support/delta-table.mjs';
import { errorOf, exactly, someRows, stored, useJobs } from '../../support/jobs';
import { diskPath, servers, uniqueName } from '../../support/servers';
import { workerLog } from '../../support/worker-log';

let [warehouse, zilliz] = [];
const WRONG_PASSWORD = 'a-wrong-password-4711';
const env = useJobs({
  async connections() {
    [warehouse, zilliz] = await Promise.all([startDatabricks({ chunkRows: 200 }), startZilliz(servers)]);
    env.after(() => Promise.all([warehouse.close(), zilliz.stop()]));
    const locked = { type: 'mysql', url: servers.mysql.url.replace(/:[^:@]+@/, `:${WRONG_PASSWORD}@`) };
    return { lake: warehouse.oauthConnection, cloud: zilliz.connection, locked };
  },
});
const asPipeline = { workflow: 'databricksToZilliz' };

function tableOf(rows) {
  const floats = new arrow.List(new arrow.Field('element', new arrow.Float32(), true));
  return new arrow.Table({
    id: arrow.vectorFromArray(
      rows.map(({ id }) => BigInt(id)),
      new arrow.Int64(),
    ),
    text: arrow.vectorFromArray(
      rows.map(({ text }) => text),
      new arrow.Utf8(),
    ),
    vec: arrow.vectorFromArray(
      rows.map(({ vec }) => vec),
      floats,
    ),
  });
}

function warehouseTable(rows) {
  const table = `main.shop.${uniqueName('table')}`;
  warehouse.write(table, tableOf(rows));
  return { table };
}

describe.concurrent('databricksToZilliz, with stand-ins for both services', () => {
  test.for(['parquet', 'mjson'])('loads a warehouse table through staged %s', async (format) => {
    const sink = env.sink('milvus', { via: 'import', format });
    const job = {
      source: warehouseTable(someRows(500)),
      sink: { ...sink, connection: 'cloud' },
      chunkRows: 250,
      verify: 'full',
    };

    expect(await env.run(job, asPipeline)).toMatchObject({ read: 500, written: 500, via: 'import', verified: 'full' });
    expect(await stored(sink)).toEqual(exactly(someRows(500)));
  });

  test('syncs a real Delta table, and reads nothing while its version stands', async () => {
    const path = uniqueName('delta');
    const table = await createDeltaTable(join(diskPath, path), tableOf(someRows(1)).schema);
    const first = await table.append(tableOf(someRows(10)));
    await table.append(tableOf(someRows(40, 11)));
    const sink = env.sink('milvus', { via: 'import' });
    const job = {
      source: { connection: 'disk', path },
      sink: { ...sink, connection: 'cloud' },
      sync: { deletes: true },
    };

    expect(await env.run(job, asPipeline)).toMatchObject({ written: 50, via: 'import' });
    expect(await env.run(job, asPipeline)).toMatchObject({ read: 0, written: 0, deleted: 0 });
    await table.deleteFile(first);
    expect(await env.run(job, asPipeline)).toMatchObject({ read: 40, unchanged: 40, deleted: 10 });
    expect(await stored(sink)).toEqual(exactly(someRows(40, 11)));
  });
});

test('no secret and no row reaches a history, a log, an error, a report or a stored file', async () => {
  const rows = someRows(300).map((row) => ({ ...row, text: `private text ${row.id}` }));
  const sink = () => ({ ...env.sink('milvus', { via: 'import' }), connection: 'cloud' });
  const stopsMidway = env.watch((id) => id > 1 && Promise.reject(new Error('stopped')));
  warehouse.faults.expiredLinks = 1;
  const jobs = await Promise.all([
    env.jobs.start({ source: warehouseTable(rows), sink: sink() }, asPipeline),
    env.jobs.start(
      { source: warehouseTable(rows), transforms: [stopsMidway], sink: sink(), chunkRows: 100, concurrency: 1 },
      asPipeline,
    ),
    env.jobs.start({ source: { type: 'mysql', connection: 'locked', table: 'any' }, sink: sink() }),
  ]);
  const outcomes = [
    await jobs[0].result(),
    (await errorOf(jobs[1].result())).message,
    (await errorOf(jobs[2].result())).message,
  ];

  const histories = await Promise.all(jobs.map(({ id }) => env.client.workflow.getHandle(id).fetchHistory()));
  const asText = (_key, value) => (value?.type === 'Buffer' ? Buffer.from(value.data).toString() : value);
  const plain = histories.map((history) => history.events.map((event) => event.constructor.toObject(event)));
  const temporal = JSON.stringify([plain, outcomes], asText) + workerLog.join();
  const files = await withEnvironment(env.config, async (environment) => {
    const contents = [];
    for (const store of [
      environment.staging(AbortSignal.timeout(60_000)),
      environment.state(AbortSignal.timeout(60_000)),
    ]) {
      for await (const { key } of store.list()) contents.push(Buffer.from(await store.read(key)).toString('latin1'));
    }
    return contents.join();
  });

  // The search can find things: these are where they should be.
  expect(temporal).toContain('"retryForMs\\":3600000');
  expect(files).toContain('private text 1');
  expect(temporal).not.toContain('private text');
  const secrets = [
    ...warehouse.secrets(),
    zilliz.connection.token,
    zilliz.connection.apiKey,
    servers.s3.secretKey,
    WRONG_PASSWORD,
  ];
  for (const secret of secrets)
    expect([secret, temporal.includes(secret), files.includes(secret)]).toEqual([secret, false, false]);
});
