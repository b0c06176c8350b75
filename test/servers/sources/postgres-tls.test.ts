import { chmodSync, chownSync, copyFileSync, mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { type LocalServers, startServers } from '../../../src/dev';
import { makeCertificates } from '../../support/secure-milvus';
import { servers } from '../../support/servers';
import { planSource } from '../../support/source-suite';

const dir = mkdtempSync(join(tmpdir(), 'temporal-milvus-postgres-tls-'));
const certificates = makeCertificates(dir);
let local: LocalServers;
let url: string;

/** A PostgreSQL of our own, since the shared one has no TLS. In its database `postgres`, a login needs a certificate. */
beforeAll(async () => {
  local = await startServers({ dir, only: ['postgres'] });
  url = local.addresses.postgres.url;
  const data = join(dir, 'postgres/data');
  const { uid, gid } = statSync(data);
  const files = {
    'ca.crt': certificates.caCert,
    'server.crt': certificates.serverCert,
    'server.key': certificates.serverKey,
  };
  for (const [name, from] of Object.entries(files)) {
    copyFileSync(from, join(data, name));
    chownSync(join(data, name), uid, gid);
    chmodSync(join(data, name), 0o600);
  }
  writeFileSync(join(data, 'postgresql.auto.conf'), "ssl = on\nssl_ca_file = 'ca.crt'\n");
  const rules = ['hostssl postgres all all scram-sha-256 clientcert=verify-ca', 'host test all all scram-sha-256'];
  writeFileSync(join(data, 'pg_hba.conf'), `${rules.join('\n')}\n`);
  await local.restart('postgres');
});

afterAll(async () => {
  await local?.stop();
  rmSync(dir, { recursive: true, force: true });
});

async function isEncrypted(through: string) {
  const query = 'SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()';
  const source = await planSource({ type: 'postgres', query }, { shop: { type: 'postgres', url: through } });
  return (await source.rows())[0].ssl;
}

const refusal = (message: RegExp) => ({ kind: 'BadInput', message: expect.stringMatching(message) });

test('a connection is encrypted unless its URL says otherwise', async () => {
  expect(await isEncrypted(url)).toBe(true);
  expect(await isEncrypted(`${url.replace('postgres:', 'jdbc:postgresql:')}?sslmode=require`)).toBe(true);
  expect(await isEncrypted(`${url}?channel_binding=require`)).toBe(true);
  expect(await isEncrypted(`${url}?sslmode=disable`)).toBe(false);
});

test('a server without TLS is used only if the URL does not demand it', async () => {
  const plain = servers.postgres.url;
  expect(await isEncrypted(plain)).toBe(false);
  await expect(isEncrypted(`${plain}?sslmode=require`)).rejects.toMatchObject(refusal(/offers no TLS/));
  await expect(isEncrypted(`${plain}?channel_binding=require`)).rejects.toMatchObject(refusal(/channel binding/));
});

test('a certificate is checked against the given authority', async () => {
  expect(await isEncrypted(`${url}?sslmode=verify-full&sslrootcert=${certificates.caCert}`)).toBe(true);
  await expect(isEncrypted(`${url}?sslmode=verify-ca`)).rejects.toMatchObject(
    refusal(/TLS with .* failed.*sslrootcert/),
  );
});

test('verify-full checks the address that was dialled, and verify-ca does not', async () => {
  // The same server, under an address that its certificate lacks.
  const elsewhere = `${url.replace('127.0.0.1', '[::ffff:127.0.0.1]')}?sslrootcert=${certificates.caCert}`;
  expect(await isEncrypted(`${elsewhere}&sslmode=verify-ca`)).toBe(true);
  await expect(isEncrypted(`${elsewhere}&sslmode=verify-full`)).rejects.toMatchObject(refusal(/does not match/));
});

test('a login that needs a client certificate works with one, and not without', async () => {
  const guarded = url.replace(/test$/, 'postgres');
  expect(await isEncrypted(`${guarded}?sslcert=${certificates.clientCert}&sslkey=${certificates.clientKey}`)).toBe(
    true,
  );
  await expect(isEncrypted(guarded)).rejects.toMatchObject(refusal(/certificate/));
});
