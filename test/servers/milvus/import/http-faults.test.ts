import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { JobError, TransientError } from '../../../../src/job/errors';
import { storedRows } from '../../../../src/milvus/collections';
import { openImporter } from '../../../../src/milvus/import/open';
import { upsert } from '../../../../src/milvus/write';
import { startNewerMilvus } from '../../../stand-ins/newer-milvus.mjs';
import { startZilliz } from '../../../stand-ins/zilliz.mjs';
import { connect, importTarget, outcomeOf, PLAIN_FIELDS, plainRows } from '../../../support/importing';
import { makeCertificates } from '../../../support/secure-milvus';
import { servers } from '../../../support/servers';
import { batchOf } from '../../../support/typed-rows';

async function against(starting, changes = {}) {
  const service = await starting;
  onTestFinished(service.stop);
  const clients = connect({ milvus: { ...service.connection, ...changes } });
  const target = await importTarget(clients);
  return { service, ...clients, ...target, key: await target.stage(plainRows(5)) };
}

describe.each([
  ['Milvus 2.4.0', () => startNewerMilvus(servers, { version: '2.4.0' })],
  ['Milvus 2.6', () => startNewerMilvus(servers, { version: '2.6.24' })],
  ['Zilliz Cloud', () => startZilliz(servers)],
])('the stand-in for %s', (_name, start) => {
  test('a job whose reply was lost is unsure until it shows its file, and then found', async () => {
    const { service, importer, key } = await against(start());
    Object.assign(service.faults, { dropReplies: 1, blind: true, stall: true });

    await expect(importer.submit(key)).rejects.toThrow(TransientError);
    expect(service.jobs).toHaveLength(1);
    const [{ id }] = service.jobs;
    expect(await importer.find(key)).toEqual({ unsure: [expect.any(String)] });
    expect(await importer.running()).toEqual([id]);

    service.faults.blind = false;
    await vi.waitFor(async () => expect(await importer.find(key)).toEqual({ id }), 10_000);
    expect(await importer.find('job/another.parquet')).toBe('none');
    expect(await importer.poll(id)).toEqual({ state: 'running', percent: 80 });
    service.forget();
    expect(await importer.poll(id)).toEqual({ state: 'forgotten' });
  });

  test('a request that arrives after its file was removed can only fail', async () => {
    const { service, importer, key } = await against(start());
    Object.assign(service.faults, { dropReplies: 1, acceptLateMs: 100, blind: true });
    await expect(importer.submit(key)).rejects.toThrow(TransientError);
    await importer.store.remove(key);

    service.faults.blind = false;
    const { id } = await vi.waitUntil(() => service.jobs[0], 10_000);
    expect(await outcomeOf(importer, id)).toMatchObject({ state: 'failed', cause: 'missing file' });
    expect(await importer.find(key)).toBe('none');
  });

  test('a job whose record is lost as it ends is forgotten, although its rows are in', async () => {
    const { service, importer, key, milvus, name } = await against(start());
    service.faults.loseRecords = 1;
    expect(await outcomeOf(importer, await importer.submit(key))).toEqual({ state: 'forgotten' });
    expect(await storedRows(milvus, name)).toBe(5);
  });

  test('a full queue, an error inside HTTP 200 and HTTP 429 are transient errors, and start no job', async () => {
    const { service, importer, key } = await against(start());
    for (const fault of [{ jobLimit: 0 }, { errorsInside: 1 }, { throttled: 1 }]) {
      Object.assign(service.fix(), fault);
      const error = await importer.submit(key).catch((caught) => caught);
      expect(error).toBeInstanceOf(TransientError);
      expect(error.retryAfterMs).toBe(fault.throttled && 1000);
    }
    expect(service.jobs).toEqual([]);
  });

  test('a job that an outage of the storage failed has a transient cause', async () => {
    const { service, importer, key } = await against(start());
    service.faults.failWith.push('Get "http://minio:9000/b/k": read: connection reset by peer');
    expect(await outcomeOf(importer, await importer.submit(key))).toMatchObject({
      state: 'failed',
      cause: 'transient',
    });
  });
});

describe('REST import', () => {
  test.each([
    ['2.6.23', false],
    ['2.6.24', true],
    ['3.0.1', false],
    ['3.0.2', true],
  ])('on Milvus %s, whether a repeated submission gives the first job is %s', async (version, isSame) => {
    const { service, importer, key } = await against(startNewerMilvus(servers, { version }));
    service.faults.blind = true;
    const first = await importer.submit(key);
    expect((await importer.submit(key)) === first).toBe(isSame);
    expect(importer.idempotent).toBe(isSame);
  });

  test('uses the login and the certificates of gRPC, and says where REST is when it is elsewhere', async () => {
    const dir = mkdtempSync(join(tmpdir(), 'temporal-milvus-rest-'));
    onTestFinished(() => rmSync(dir, { recursive: true }));
    const { caCert, serverCert, serverKey, clientCert, clientKey } = makeCertificates(dir);
    const [ca, cert, key] = [caCert, serverCert, serverKey].map((path) => readFileSync(path));
    const tls = { caCert, clientCert, clientKey, serverName: 'milvus.test' };
    const { service, importer, name } = await against(startNewerMilvus(servers, { tls: { ca, cert, key } }), { tls });
    expect(await importer.running()).toEqual([]);

    const { milvus, connections } = connect({ milvus: { ...service.connection, tls, restUri: undefined } });
    const misled = await openImporter(milvus, connections, name);
    await expect(misled.running()).rejects.toThrow('`restUri`');
    await expect(misled.running()).rejects.toThrow(JobError);
  });
});

describe("Zilliz Cloud's import", () => {
  test('finds a job on a later page of the list', async () => {
    const { service, importer, key } = await against(startZilliz(servers));
    service.faults.stall = true;
    const id = await importer.submit(key);
    service.addJobs(250);
    await vi.waitFor(async () => expect(await importer.find(key)).toEqual({ id }), 10_000);
    expect(await importer.running()).toEqual([id]);
  });

  test('keeps the storage keys out of a message in which the service quotes them', async () => {
    const { importer } = await against(startZilliz(servers));
    const error = await importer.submit('job/rows.txt').catch((caught) => caught);
    expect(error).toBeInstanceOf(JobError);
    expect(error.message).toContain('"secretKey":"…"');
    expect(error.message).not.toContain(servers.s3.secretKey);
  });

  test('a wrong API key is a permanent error that names the setting', async () => {
    const { importer, key } = await against(startZilliz(servers), { apiKey: 'not-the-right-one' });
    const error = await importer.submit(key).catch((caught) => caught);
    expect(error).toBeInstanceOf(JobError);
    expect(error.message).toMatch(/21119.*`apiKey`/);
  });

  test("the cluster's insert limit slows upserts down, and loses none", async () => {
    const { service, milvus, name } = await against(startZilliz(servers));
    service.inserts.bytesPerSecond = 2000;
    const rows = plainRows(200);
    for (const half of [rows.slice(0, 100), rows.slice(100)]) {
      await upsert(milvus, { name, fields: PLAIN_FIELDS }, batchOf(PLAIN_FIELDS, half));
    }
    expect(service.inserts.refused).toBeGreaterThan(0);
    expect(await storedRows(milvus, name)).toBe(200);
  });
});
