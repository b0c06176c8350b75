import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createConnection } from 'mysql2/promise';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { Ports } from '../../../src/dev/ports';
import { mysql, mysqlUrl } from '../../../src/dev/servers/mysql';
import { makeCertificates } from '../../support/secure-milvus';
import { planSource } from '../../support/source-suite';

const dir = mkdtempSync(join(tmpdir(), 'temporal-milvus-mysql-tls-'));
const certificates = makeCertificates(dir);
let server: ChildProcess;
let url: string;

/** A MariaDB of our own, since the shared one has no TLS. */
beforeAll(async () => {
  const ports = new Ports({});
  const installed = await mysql.install(() => {});
  const { command, env, isReady } = await mysql.prepare({ installed, dir, ports });
  url = mysqlUrl(ports.chosen.mysql);
  const { caCert, serverCert, serverKey } = certificates;
  const tls = [`--ssl-ca=${caCert}`, `--ssl-cert=${serverCert}`, `--ssl-key=${serverKey}`];
  server = spawn(command[0], [...command.slice(1), ...tls], { env: { ...process.env, ...env }, stdio: 'ignore' });
  await vi.waitFor(isReady, { timeout: 120_000, interval: 200 });
});

afterAll(async () => {
  if (server?.kill('SIGKILL')) await once(server, 'exit');
  rmSync(dir, { recursive: true, force: true });
});

async function isEncrypted(through: string) {
  const query =
    "SELECT variable_value AS cipher FROM information_schema.session_status WHERE variable_name = 'ssl_cipher'";
  const source = await planSource({ type: 'mysql', query }, { shop: { type: 'mysql', url: through } });
  return (await source.rows())[0].cipher !== '';
}

test('a connection is encrypted unless its URL says otherwise', async () => {
  expect(await isEncrypted(url)).toBe(true);
  expect(await isEncrypted(`jdbc:${url}?sslMode=REQUIRED`)).toBe(true);
  expect(await isEncrypted(`${url}?ssl-mode=DISABLED`)).toBe(false);
  expect(await isEncrypted(`jdbc:${url}?useSSL=false`)).toBe(false);
});

test('a certificate is checked against the given authority', async () => {
  expect(await isEncrypted(`${url}?sslMode=VERIFY_IDENTITY&sslCa=${certificates.caCert}`)).toBe(true);
  await expect(isEncrypted(`${url}?sslMode=VERIFY_CA`)).rejects.toMatchObject({
    kind: 'BadInput',
    message: expect.stringMatching(/TLS with .* failed.*sslCa/),
  });
});

test('VERIFY_IDENTITY checks the address that was dialled, and VERIFY_CA does not', async () => {
  // The same server, under an address that its certificate lacks.
  const elsewhere = `${url.replace('127.0.0.1', '[::ffff:127.0.0.1]')}?sslCa=${certificates.caCert}`;
  expect(await isEncrypted(`${elsewhere}&sslMode=VERIFY_CA`)).toBe(true);
  await expect(isEncrypted(`${elsewhere}&sslMode=VERIFY_IDENTITY`)).rejects.toMatchObject({
    kind: 'BadInput',
    message: expect.stringContaining('does not match'),
  });
});

test('a user who needs a client certificate logs in with one, and not without', async () => {
  const admin = await createConnection(url);
  await admin.query("GRANT SELECT ON test.* TO signed@'127.0.0.1' IDENTIFIED BY 'word' REQUIRE X509");
  await admin.end();
  const signed = Object.assign(new URL(url), { username: 'signed', password: 'word' }).href;
  expect(await isEncrypted(`${signed}?sslCert=${certificates.clientCert}&sslKey=${certificates.clientKey}`)).toBe(true);
  await expect(isEncrypted(signed)).rejects.toThrow(/Access denied/);
});
