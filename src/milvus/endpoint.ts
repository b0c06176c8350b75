import { readFileSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import type { Connection } from '../config/connections';
import { JobError } from '../job/errors';

export type MilvusConnection = Connection<'milvus' | 'zilliz'>;

/** How to reach a server, by gRPC or by REST. */
export interface Endpoint {
  /** `host:port`. */
  address: string;
  /** `http://host:port` or `https://host:port`. */
  origin: string;
  /** An API key or `user:password`: REST's bearer token. */
  token?: string;
  /** Present when TLS is on, and named as `https.request` takes them. */
  tls?: { ca?: Buffer; cert?: Buffer; key?: Buffer; servername?: string };
}

const DEFAULT_PORT = '19530';

export function endpointOf(connection: MilvusConnection): Endpoint {
  const { uri, username, password, token } = connection;
  const [, scheme, host, port] =
    /^(?:(https?|tcp):\/\/)?([\w.-]+|\[[\da-f:.]+\])(?::(\d+))?\/?$/i.exec(uri.trim()) ?? [];
  if (!host || Number(port) > 65_535) {
    throw mistake(connection, 'needs a `uri` such as `host:19530` or `https://host`, with no login or path in it');
  }
  if (token === undefined && (username === undefined) !== (password === undefined)) {
    throw mistake(connection, 'needs both `username` and `password`, or `token` in their place');
  }
  const https = scheme?.toLowerCase() === 'https';
  const tls = tlsOf(connection, https);
  const address = `${host}:${port ?? (https ? '443' : DEFAULT_PORT)}`;
  return {
    address,
    origin: `${tls ? 'https' : 'http'}://${address}`,
    token: token ?? (username === undefined ? undefined : `${username}:${password}`),
    tls,
  };
}

function tlsOf(connection: MilvusConnection, byDefault: boolean): Endpoint['tls'] {
  const settings = connection.tls ?? byDefault;
  if (typeof settings === 'boolean') return settings ? {} : undefined;
  if ((settings.clientCert === undefined) !== (settings.clientKey === undefined)) {
    throw mistake(connection, 'needs both `tls.clientCert` and `tls.clientKey` for mutual TLS');
  }
  const pem = (key: 'caCert' | 'clientCert' | 'clientKey') => readPem(connection, key, settings[key]);
  const files = { ca: pem('caCert'), cert: pem('clientCert'), key: pem('clientKey') };
  try {
    createSecureContext(files);
  } catch {
    throw mistake(connection, 'needs a `tls.clientKey` that has no passphrase and belongs to `tls.clientCert`');
  }
  return { ...files, servername: settings.serverName };
}

function readPem(connection: MilvusConnection, key: string, textOrPath?: string): Buffer | undefined {
  if (textOrPath === undefined) return undefined;
  const marker = '-----BEGIN';
  try {
    const pem = textOrPath.includes(marker) ? Buffer.from(textOrPath) : readFileSync(textOrPath);
    if (pem.includes(marker)) return pem;
  } catch {
    // The system's message would quote the setting, which may be a key that lost its first line.
  }
  throw mistake(connection, `needs \`tls.${key}\` to be PEM text, or the path of a PEM file that the worker can read`);
}

function mistake(connection: MilvusConnection, need: string): JobError {
  return new JobError('BadInput', `The connection "${connection.name}" ${need}.`);
}
