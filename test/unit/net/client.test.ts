import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { download, NoAnswer, send } from '../../../src/net/client';
import { SetupError } from '../../../src/net/errors';
import { proxyFor } from '../../../src/net/proxy';
import { folderWith } from '../../support/folders';
import { fakeDns, listen, startForwardProxy, stubEnv } from '../../support/network';
import { makeCertificates } from '../../support/secure-milvus';

const timeoutMs = 20_000;
const serve = async (handler) => new URL(`http://127.0.0.1:${await listen(http.createServer(handler))}/`);
const echo = async (request, response) => response.end(`${request.headers.authorization} ${await text(request)}`);

describe('a proxy', () => {
  test.each([
    ['https://api.test', '', true],
    ['https://api.test', '*', false],
    ['https://eu.api.test', 'other.test, API.test', false],
    ['https://eu.api.test', '.api.test', false],
    ['https://eu.api.test', '*.api.test', false],
    ['https://myapi.test', 'api.test', true],
    ['https://api.test', 'api.test:443', false],
    ['https://api.test:8443', 'api.test:443', true],
    ['https://10.1.2.3', '10.0.0.0/8', false],
    ['https://11.1.2.3', '10.0.0.0/8,10.0.0.0/99', true],
    ['https://[fd00::1]', 'fd00::1', false],
    ['https://[fd00::1]:8443', '[fd00::1]:8443', false],
    ['https://localhost', '', false],
    ['http://api.test', '', false],
  ])('for HTTPS is chosen for %s with NO_PROXY=%s: %s', (address, exempt, isUsed) => {
    stubEnv({ HTTPS_PROXY: 'proxy.test:3128', NO_PROXY: exempt });
    expect(proxyFor(new URL(address))?.href).toBe(isUsed ? 'http://proxy.test:3128/' : undefined);
  });

  test('of another kind is refused without its password', () => {
    stubEnv({ https_proxy: 'socks5://me:secret@proxy.test' });
    expect(() => proxyFor(new URL('https://api.test'))).toThrow(/^(?!.*secret).*HTTPS_PROXY must be/);
  });

  async function secureService() {
    const files = makeCertificates(folderWith().path);
    const [ca, cert, key] = [files.caCert, files.serverCert, files.serverKey].map((path) => readFileSync(path));
    return {
      url: new URL(`https://milvus.test:${await listen(https.createServer({ cert, key }, echo))}`),
      tls: { ca },
    };
  }

  test('carries HTTP and tunnels HTTPS with its login, and a wrong login is not blamed on the service', async () => {
    fakeDns('ENOTFOUND');
    const [proxy, plain, { url, tls }] = [await startForwardProxy('me:p@ss'), await serve(echo), await secureService()];
    const useLogin = (login) => {
      const address = proxy.url.replace('//', `//${login}@`);
      stubEnv({ HTTP_PROXY: address, HTTPS_PROXY: address });
    };
    const request = { body: 'rows', headers: { authorization: 'key' }, timeoutMs, tls };
    useLogin('me:p%40ss');
    for (const address of [plain, url, url]) expect((await send(address, request)).text).toBe('key rows');
    expect(proxy.seen).toEqual([`POST ${plain.host}`, `CONNECT ${url.host}`]);
    await expect(send(url, { timeoutMs })).rejects.toMatchObject({ code: expect.stringMatching(/CERT|VERIFY/) });

    useLogin('me:secret');
    for (const address of [plain, url]) {
      const error = await send(address, request).catch((thrown) => thrown);
      expect(error).toBeInstanceOf(SetupError);
      expect(error.message).toMatch(/^(?!.*secret).*the proxy .* answered 407/);
    }
  });
});

test('a compressed reply is unpacked', async () => {
  const url = await serve((_, response) =>
    response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync('rows')),
  );
  expect((await send(url, { timeoutMs })).text).toBe('rows');
});

test.each([
  ['never begins', () => {}],
  ['never ends', (_, response) => response.write('some')],
])('a reply that %s meets the deadline, and the signal', async (_, handler) => {
  const url = await serve(handler);
  const read = async (request) => text((await download(url, request)).body);
  for (const call of [(request) => send(url, request), read]) {
    await expect(call({ timeoutMs: 100 })).rejects.toThrow(/timed out/);
    await expect(call({ timeoutMs, signal: AbortSignal.timeout(50) })).rejects.toMatchObject({ name: 'TimeoutError' });
  }
});

test('a reply that is cut short is no answer', async () => {
  const url = await serve((_, response) =>
    response.writeHead(200, { 'content-length': 9 }).write('some', () => response.destroy()),
  );
  await expect(send(url, { timeoutMs })).rejects.toThrow(NoAnswer);
  await expect(download(url, { timeoutMs }).then(({ body }) => text(body))).rejects.toThrow(NoAnswer);
});

test('a short Retry-After is waited out, and a long one is handed to the caller', async () => {
  const waits = ['0.01', '86400'];
  const url = await serve((_, response) => response.writeHead(429, { 'retry-after': waits.shift() }).end());
  expect(await send(url, { timeoutMs }, () => true)).toMatchObject({ status: 429, retryAfterMs: 86_400_000 });
});

test('a download keeps its headers within one origin only, and a request follows no redirect', async () => {
  const other = await serve(echo);
  const url = await serve((request, response) => {
    const location = { '/near': '/file', '/far': other.href, '/loop': '/loop' }[request.url];
    return location ? response.writeHead(302, { location }).end() : echo(request, response);
  });
  const request = { headers: { authorization: 'key' }, timeoutMs };
  const read = async (path) => text((await download(new URL(path, url), request)).body);
  expect([await read('/near'), await read('/far')]).toEqual(['key ', 'undefined ']);
  await expect(read('/loop')).rejects.toThrow(/redirected too often/);
  expect((await send(new URL('/far', url), request)).status).toBe(302);
});
