import http from 'node:http';
import https from 'node:https';
import { BlockList, isIP } from 'node:net';
import { HttpProxyAgent } from 'http-proxy-agent';
import { HttpsProxyAgent } from 'https-proxy-agent';
import { JobError } from '../job/errors';
import { SetupError } from './errors';

const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

export const isLoopback = ({ hostname }: URL) => LOOPBACK.test(hostname);

/** The proxy that `HTTP_PROXY`, `HTTPS_PROXY` and `NO_PROXY` choose for this address. */
export function proxyFor(url: URL): URL | undefined {
  const variable = url.protocol === 'https:' ? 'HTTPS_PROXY' : 'HTTP_PROXY';
  const address = setting(variable);
  const exemptions = setting('NO_PROXY')
    .toLowerCase()
    .split(/[\s,]+/);
  if (!address || exemptions.some((entry) => entry && exempts(entry, url))) return undefined;
  const full = address.includes('://') ? address : `http://${address}`;
  const proxy = /^https?:/i.test(full) && URL.canParse(full) ? new URL(full) : undefined;
  // A proxy on another machine cannot reach this one's loopback address.
  if (isLoopback(url) && !(proxy && isLoopback(proxy))) return undefined;
  if (proxy) return proxy;
  throw new JobError(
    'BadInput',
    `The worker's ${variable} must be an http:// or https:// address. Correct it, or add ${url.hostname} to NO_PROXY.`,
  );
}

/** An agent for addresses of this protocol: through `proxy`, or without one direct. */
export function openAgent(protocol: string, proxy: URL | undefined, options: http.AgentOptions): http.Agent {
  if (protocol === 'https:') return proxy ? new TunnelAgent(proxy, options) : new https.Agent(options);
  return proxy ? new HttpProxyAgent(proxy, options) : new http.Agent(options);
}

export function proxyRefusal(proxy: URL, host: string, status: number): Error {
  const cause = `the proxy ${proxy.host} answered ${status}`;
  if (status !== 403 && status !== 407) return new Error(cause);
  return new SetupError(
    `${host} cannot be reached: ${cause}. Check the login in the worker's HTTPS_PROXY or HTTP_PROXY, ` +
      'and that the proxy allows this host; or add the host to NO_PROXY.',
  );
}

/** Its parent would pass a refusal by the proxy off as the answer of the service behind it. */
class TunnelAgent extends HttpsProxyAgent<string> {
  override async connect(...[request, options]: Parameters<HttpsProxyAgent<string>['connect']>) {
    let status = 200;
    request.once('proxyConnect', ({ statusCode }) => {
      status = statusCode;
    });
    const socket = await super.connect(request, options);
    if (status === 200) return socket;
    socket.destroy();
    throw proxyRefusal(this.proxy, options.host!, status);
  }
}

function setting(name: string): string {
  return (process.env[name.toLowerCase()] || process.env[name] || '').trim();
}

/** An entry of `NO_PROXY` is `*`, a network, or an address or a domain with or without a port. */
function exempts(entry: string, url: URL): boolean {
  if (entry === '*') return true;
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const [, network, bits] = /^(.+)\/(\d+)$/.exec(entry) ?? [];
  if (network) return isInNetwork(host, network, Number(bits));
  const [, name = entry, port] = isIP(entry) ? [] : (/^\[?(.*?)\]?(?::(\d+))?$/.exec(entry) ?? []);
  if (port && port !== (url.port || (url.protocol === 'https:' ? '443' : '80'))) return false;
  return `.${host}`.endsWith(`.${name.replace(/^\*?\./, '')}`);
}

function isInNetwork(host: string, network: string, bits: number): boolean {
  const version = isIP(network);
  if (version === 0 || version !== isIP(host) || bits > (version === 4 ? 32 : 128)) return false;
  const family = version === 4 ? 'ipv4' : 'ipv6';
  const networks = new BlockList();
  networks.addSubnet(network, bits, family);
  return networks.check(host, family);
}
