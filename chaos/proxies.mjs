// Proxies on loopback. Each takes traps, and a trap springs on the next request that it matches.
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import protobuf from 'protobufjs';
import { listen } from '../test/stand-ins/import-jobs.mjs';

const HOST = '127.0.0.1';
const ignore = () => {};

export const portOf = (address) => Number(/:(\d+)(\/|$)/.exec(address)[1]);

/** A proxy that sees whole requests, named as `Upsert` or `PUT /bucket/key`. */
class RequestProxy {
  #traps = new Set();
  #sockets = new Set();
  #refusing = { pattern: /^$/, until: 0 };
  /** Requests that are being held back. */
  held = new Set();

  async listen(server) {
    server.on('connection', (socket) => this.#sockets.add(socket.on('close', () => this.#sockets.delete(socket))));
    return Object.assign(this, await listen(server));
  }

  /** The server acts on the request, and the client never hears of it. It is cut off when `due()` has resolved. */
  dropReply(pattern, due = ignore) {
    return this.#trap(pattern, async ({ forward, hangUp }) => {
      await forward().then(due).finally(hangUp);
    });
  }

  /** The client is cut off at once, and the server gets the request when `due()` has resolved. */
  deliverLate(pattern, due) {
    return this.#trap(pattern, async ({ forward, hangUp }) => {
      hangUp();
      const delivery = due().then(forward).catch(ignore);
      this.held.add(delivery);
      await delivery;
      this.held.delete(delivery);
    });
  }

  /** Cuts every connection while a request is on its way, which the server may or may not get. */
  cut() {
    return this.#trap(/./, async ({ forward }) => {
      const reply = forward();
      await Promise.race([reply, sleep(1)]).catch(ignore);
      for (const socket of this.#sockets) socket.destroy();
      await reply;
    });
  }

  /** For a while, answers as an overloaded server does. */
  refuse(pattern, ms) {
    return this.#trap(pattern, async ({ refuse }) => {
      this.#refusing = { pattern, until: Date.now() + ms };
      refuse();
    });
  }

  disarm() {
    this.#traps.clear();
  }

  async serve(request, content, exchange) {
    // The bucket's probe is an import of no rows, which must not use up the traps that are meant for real ones.
    const name = content.includes('temporal_milvus_probe') ? `${request} (probe)` : request;
    if (Date.now() < this.#refusing.until && this.#refusing.pattern.test(name)) return exchange.refuse();
    const trap = [...this.#traps].find(({ pattern }) => pattern.test(name));
    if (!trap) return exchange.reply(await exchange.forward());
    this.#traps.delete(trap);
    await trap.spring(exchange);
    trap.resolve();
  }

  /** Resolves once the fault has happened in full. If the server was down, it never did, and the trap is set again. */
  #trap(pattern, act) {
    return new Promise((resolve) => {
      const spring = (exchange) =>
        act(exchange).catch((error) => {
          this.#traps.add(trap);
          throw error;
        });
      const trap = { pattern, spring, resolve };
      this.#traps.add(trap);
    });
  }
}

/** `refusal` is the `[status, headers, body]` of the server when it is overloaded. */
export function startHttpProxy(address, [status, headers, body]) {
  const proxy = new RequestProxy();
  async function relay(request, response) {
    const content = await buffer(request);
    const options = { host: HOST, port: portOf(address), method: request.method, path: request.url };
    await proxy.serve(`${request.method} ${request.url}`, content, {
      async forward() {
        const answer = await new Promise((resolve, reject) =>
          http
            .request({ ...options, headers: request.headers }, resolve)
            .on('error', reject)
            .end(content),
        );
        return { answer, bytes: await buffer(answer) };
      },
      reply: ({ answer, bytes }) => response.writeHead(answer.statusCode, answer.headers).end(bytes),
      refuse: () => response.writeHead(status, headers).end(body),
      hangUp: () => response.destroy(),
    });
  }
  return proxy.listen(
    http.createServer((request, response) => relay(request, response).catch(() => response.destroy())),
  );
}

/** In front of Milvus. Its refusal is the rate limiter's: gRPC's OK, with a failed status inside. */
export async function startGrpcProxy(address) {
  const proxy = new RequestProxy();
  let session;
  function send(headers, content) {
    if (!session || session.closed || session.destroyed) {
      session = http2.connect(`http://${HOST}:${portOf(address)}`, { maxSessionMemory: 1000 }).on('error', ignore);
    }
    return new Promise((resolve, reject) => {
      const answer = { chunks: [] };
      session
        .request(headers)
        .on('response', (head) => Object.assign(answer, { head }))
        .on('data', (chunk) => answer.chunks.push(chunk))
        .on('trailers', (trailers) => Object.assign(answer, { trailers }))
        .on('error', reject)
        .on('close', () =>
          (answer.trailers ?? answer.head)?.['grpc-status'] ? resolve(answer) : reject(new Error('cut')),
        )
        .end(content);
    });
  }

  async function relay(stream, headers, hangUp) {
    const content = await new Promise((resolve) => {
      const chunks = [];
      stream.on('data', (chunk) => chunks.push(chunk)).on('end', () => resolve(Buffer.concat(chunks)));
    });
    const reply = ({ head, chunks, trailers }) => {
      if (stream.destroyed) return;
      stream.respond(head, { endStream: !trailers, waitForTrailers: Boolean(trailers) });
      if (trailers) stream.on('wantTrailers', () => stream.sendTrailers(trailers)).end(Buffer.concat(chunks));
    };
    const forward = () => send(headers, content);
    await proxy.serve(headers[':path'].split('/').pop(), content, {
      forward,
      reply,
      hangUp,
      refuse: () => reply(RATE_LIMITED),
    });
  }

  const server = http2.createServer({ maxSessionMemory: 1000 }).on('stream', (stream, headers) => {
    const hangUp = () => stream.close(http2.constants.NGHTTP2_INTERNAL_ERROR);
    relay(stream.on('error', ignore), headers, hangUp).catch(hangUp);
  });
  server.on('close', () => session?.destroy());
  return proxy.listen(server);
}

const RATE_LIMITED = (() => {
  const reason = 'request is rejected by grpc RateLimiter middleware, please retry later: rate limit exceeded';
  // A reply whose first field is the status { error_code: RateLimit, reason, code: 8 }.
  const status = protobuf.Writer.create().uint32(10).fork().uint32(8).int32(49).uint32(18).string(reason);
  const message = status.uint32(24).int32(8).ldelim().finish();
  return {
    head: { ':status': 200, 'content-type': 'application/grpc' },
    chunks: [Buffer.of(0, 0, 0, 0, message.length), message],
    trailers: { 'grpc-status': '0' },
  };
})();

/** For protocols that it does not read. `cut` closes every connection in the midst of the server's next reply. */
export async function startByteProxy(address) {
  const clients = new Set();
  let onCut;
  const server = net.createServer((client) => {
    const target = net.connect(portOf(address), HOST).setNoDelay();
    clients.add(client.setNoDelay());
    client.on('error', ignore).on('close', () => clients.delete(client) && target.destroy());
    target.on('error', ignore).on('close', () => client.destroy());
    client.pipe(target);
    target.on('data', (bytes) => {
      if (!onCut) return client.write(bytes);
      client.write(bytes.subarray(0, bytes.length >> 1));
      for (const each of clients) each.destroy();
      onCut();
      onCut = undefined;
    });
  });
  return {
    ...(await listen(server)),
    cut: () =>
      new Promise((resolve) => {
        onCut = resolve;
      }),
    disarm() {
      onCut = undefined;
    },
  };
}
