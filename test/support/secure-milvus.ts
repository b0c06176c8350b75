import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startServers } from '../../src/dev';

const SERVER_NAME = 'milvus.test';

/** A certificate authority in `dir`, and the paths of what it signed. The server's is also good for 127.0.0.1. */
export function makeCertificates(dir: string) {
  const openssl = (args: string) => execFileSync('openssl', args.split(' '), { cwd: dir, stdio: 'pipe' });
  const newKey = (name: string) => `-newkey rsa:2048 -nodes -keyout ${name}.key -subj /CN=${name}`;
  writeFileSync(join(dir, 'names'), `subjectAltName=DNS:${SERVER_NAME},DNS:localhost,IP:127.0.0.1\n`);

  openssl(`req -x509 ${newKey('ca')} -days 2 -out ca.pem`);
  for (const name of ['server', 'client']) {
    openssl(`req ${newKey(name)} -out ${name}.csr`);
    openssl(
      `x509 -req -in ${name}.csr -CA ca.pem -CAkey ca.key -CAcreateserial -days 2 -extfile names -out ${name}.pem`,
    );
  }
  return {
    caCert: join(dir, 'ca.pem'),
    serverCert: join(dir, 'server.pem'),
    serverKey: join(dir, 'server.key'),
    clientCert: join(dir, 'client.pem'),
    clientKey: join(dir, 'client.key'),
  };
}

/** Starts a Milvus of the test's own, which asks for a login and speaks only TLS. The caller must `stop` it. */
export async function startSecureMilvus(mode: 'one-way' | 'mutual') {
  const dir = mkdtempSync(join(tmpdir(), 'temporal-milvus-tls-'));
  const { caCert, serverCert, serverKey, clientCert, clientKey } = makeCertificates(dir);
  const tls = { caCert, serverCert, serverKey, mutual: mode === 'mutual' };
  const local = await startServers({ dir, only: ['milvus'], milvus: { login: true, tls } });
  return {
    /** With `type: 'milvus'`, these three make a connection that works. */
    uri: local.addresses.milvus!.uri,
    token: local.addresses.milvus!.token!,
    tls: { caCert, serverName: SERVER_NAME, ...(tls.mutual && { clientCert, clientKey }) },
    bucket: { type: 's3', ...local.addresses.s3 },
    async stop() {
      await local.stop();
      rmSync(dir, { recursive: true, force: true });
    },
  };
}
