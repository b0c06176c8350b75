import { setMaxListeners } from 'node:events';
import type { ServiceError } from '@grpc/grpc-js';
import type { Connections } from '../config/connections';
import { JobError } from '../job/errors';
import { redacted } from '../net/http';
import { Semaphore } from '../util/semaphore';
import { Channel } from './channel';
import { type Endpoint, endpointOf, type MilvusConnection } from './endpoint';
import { decodeMessage, encodeMessage, methodTypes } from './protos';
import { type Server, serverOf } from './server';
import {
  Code,
  type Failure,
  failureInReply,
  failureOfCall,
  ignoring,
  type Status,
  stillLoading,
  toError,
} from './status';

export const DEFAULT_DATABASE = 'default';
const TIMEOUT_MS = 60_000;
/** A worker outlives upgrades of the server. */
const VERSION_LIFE_MS = 60_000;
/** Milvus Lite has no locks around these, so they go to it one at a time. */
const WRITES = /^(Upsert|Insert|Delete|Flush|Create|Drop|Alter|Load)/;
/** These need a loaded collection; a delete does when it must look its rows up. */
const READS = /^(Query|Search|Delete)$/;

export interface CallOptions {
  timeoutMs?: number;
  /** gRPC metadata, such as `idempotency-key`. */
  headers?: Record<string, string>;
  /** More fields of the request, already encoded. */
  encoded?: Uint8Array[];
}

/** One database of one server, for the length of one attempt. */
export interface Milvus {
  connection: MilvusConnection;
  /** The address, login and TLS, for REST calls to the same server. */
  endpoint: Endpoint;
  database: string;
  signal: AbortSignal;
  /**
   * Sends any unary call, once, and throws a `MilvusRefusal` or `TransientMilvusError` unless it succeeded. Fields are in camel
   * case, enums go by name and 64-bit integers as text. `dbName` is filled in.
   */
  call<Reply = unknown>(method: string, request: object, options?: CallOptions): Promise<Reply>;
  server(): Promise<Server>;
}

export function openMilvus(
  connections: Connections,
  target: { connection?: string; database?: string },
  signal: AbortSignal,
): Milvus {
  const connection = connections.find(target.connection, 'milvus', 'zilliz');
  const channel = connections.client(`milvus:${connection.name}`, () => new Channel(endpointOf(connection)));
  const known = connections.client(`milvus-server:${connection.name}`, (): { server?: Server; at?: number } => ({}));
  const liteWrites = connections.client(`milvus-writes:${connection.name}`, () => new Semaphore());
  const { endpoint } = channel;
  // Each call in flight listens to the signal.
  setMaxListeners(0, signal);
  const database = target.database ?? connection.database ?? DEFAULT_DATABASE;
  if (!/^[\w-]+$/.test(database)) {
    throw new JobError('BadInput', `"${database}" cannot name a database. Use letters, digits and underscores.`);
  }
  // Zilliz Cloud's serverless clusters have their own name for the default database, so it is left unsaid.
  const dbName = database === DEFAULT_DATABASE ? '' : database;

  async function call<Reply>(method: string, request: object, options?: CallOptions): Promise<Reply> {
    const run = () => send<Reply>(method, request, options);
    return WRITES.test(method) && (await server()).kind === 'lite' ? liteWrites.take(run, signal) : run();
  }

  async function send<Reply>(method: string, request: object, options: CallOptions = {}): Promise<Reply> {
    const fail = ({ code, reason }: Failure) => {
      const subject = 'collectionName' in request ? ` on "${request.collectionName}"` : '';
      const safe = redacted(reason, [endpoint.token]);
      return toError({ code, reason: safe }, `Milvus at ${endpoint.address}`, `${method}${subject}`);
    };
    const types = methodTypes(method);
    const parts = [encodeMessage(types.request, { dbName, ...request }), ...(options.encoded ?? [])];
    // Milvus checks rights against the header, and acts on the field.
    const headers = { ...(dbName && { dbname: dbName }), ...options.headers };
    const answer = await channel
      .send(method, parts, { headers, timeoutMs: options.timeoutMs ?? TIMEOUT_MS, signal })
      .catch((error: ServiceError) => {
        throw signal.aborted ? signal.reason : fail(failureOfCall(error));
      });

    const reply = decodeMessage<Status & { status: Status | null }>(types.reply, answer);
    const failure = failureInReply(types.reply.name === 'Status' ? reply : reply.status);
    if (failure?.code === Code.notLoaded && READS.test(method) && 'collectionName' in request) {
      await throwIfLoading(String(request.collectionName));
    }
    if (failure) throw fail(failure);
    return reply as Reply;
  }

  /** For a while after a restart, Milvus says "not loaded" of a collection that it is loading again by itself. */
  async function throwIfLoading(collectionName: string): Promise<void> {
    const reply = await send<{ state: string }>('GetLoadState', { collectionName }).catch(ignoring(Code.notLoaded));
    if (reply?.state === 'LoadStateLoading' || reply?.state === 'LoadStateLoaded') throw stillLoading(collectionName);
  }

  async function server(): Promise<Server> {
    if (known.server && Date.now() - known.at! < VERSION_LIFE_MS) return known.server;
    const { version } = await call<{ version: string }>('GetVersion', {});
    known.at = Date.now();
    known.server = serverOf(version, connection.type === 'zilliz');
    return known.server;
  }

  return { connection, endpoint, database, signal, call, server };
}
