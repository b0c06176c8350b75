import { NodeHttpHandler } from '@smithy/node-http-handler';
import { openAgent, proxyFor, proxyRefusal } from '../net/proxy';

const CONNECT_TIMEOUT_MS = 10_000;
const SILENCE_TIMEOUT_MS = 60_000;

/** Carries the SDK's requests. The proxy is chosen for each, since the SDK also calls other hosts, such as STS. */
export class ProxyingHandler {
  private readonly handlers = new Map<string, NodeHttpHandler>();

  async handle(...[request, options]: Parameters<NodeHttpHandler['handle']>): ReturnType<NodeHttpHandler['handle']> {
    const { protocol, hostname, port } = request;
    const proxy = proxyFor(new URL(`${protocol}//${hostname}:${port ?? ''}`));
    const reply = await this.handlerFor(protocol, proxy).handle(request, options);
    if (!proxy || reply.response.statusCode !== 407) return reply;
    reply.response.body.destroy();
    throw proxyRefusal(proxy, hostname, 407);
  }

  destroy(): void {
    for (const handler of this.handlers.values()) handler.destroy();
  }

  private handlerFor(protocol: string, proxy: URL | undefined): NodeHttpHandler {
    const key = `${protocol} ${proxy}`;
    if (!this.handlers.has(key)) {
      const agent = openAgent(protocol, proxy, { keepAlive: true, maxSockets: 128 });
      const timeouts = { connectionTimeout: CONNECT_TIMEOUT_MS, socketTimeout: SILENCE_TIMEOUT_MS };
      this.handlers.set(key, new NodeHttpHandler({ ...timeouts, httpAgent: agent, httpsAgent: agent }));
    }
    return this.handlers.get(key)!;
  }
}
