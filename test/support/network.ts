import dns from 'node:dns';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { onTestFinished, vi } from 'vitest';

/** Answers every DNS lookup inside the process: with the error `code`, or without one with the loopback address. */
export function fakeDns(code?: string) {
  const resolver = { code };
  const lookup = vi.spyOn(dns, 'lookup').mockImplementation((host, options, done = options) => {
    const found = options.all ? [[{ address: '127.0.0.1', family: 4 }]] : ['127.0.0.1', 4];
    const error = Object.assign(new Error(`getaddrinfo ${resolver.code} ${host}`), { code: resolver.code });
    const fails = resolver.code && !net.isIP(host);
    process.nextTick(() => (fails ? done(error) : done(null, ...found)));
  });
  onTestFinished(() => lookup.mockRestore());
  return resolver;
}

export function stubEnv(variables) {
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
}

/** Listens on the loopback address until the test ends, and gives the port. */
export async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return server.address().port;
}

/** A forward proxy that takes every host for this machine. With `login`, it refuses requests that lack it. */
export async function startForwardProxy(login?: string) {
  const seen: string[] = [];
  const isAllowed = ({ headers }) => !login || headers['proxy-authorization'] === `Basic ${btoa(login)}`;
  const server = http.createServer((request, response) => {
    if (!isAllowed(request)) return void response.writeHead(407).end();
    const { host, port, pathname, search } = new URL(request.url);
    const { method, headers } = request;
    seen.push(`${method} ${host}`);
    const onward = http.request({ host: '127.0.0.1', port, path: pathname + search, method, headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
    request.pipe(onward.on('error', () => response.destroy()));
  });
  server.on('connect', (request, socket) => {
    if (!isAllowed(request)) return void socket.end('HTTP/1.1 407 Proxy Authentication Required\r\n\r\n');
    seen.push(`CONNECT ${request.url}`);
    const onward = net.connect(Number(request.url.split(':').at(-1)), '127.0.0.1');
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    socket
      .on('error', () => onward.destroy())
      .pipe(onward.on('error', () => socket.destroy()))
      .pipe(socket);
  });
  return { seen, url: `http://127.0.0.1:${await listen(server)}` };
}
