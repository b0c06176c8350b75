import { createRequire } from 'node:module';
import protobuf from 'protobufjs';
import { onTestFinished } from 'vitest';
import { Connections } from '../../src/config/connections';
import { openMilvus } from '../../src/milvus/client';
import { connectBackend, startGateway } from '../stand-ins/milvus-gateway.mjs';

const json = createRequire(import.meta.url)('@zilliz/milvus2-sdk-node/dist/milvus/proto-json/milvus.base.js');
/** Milvus's protos, untouched by the product. */
export const protos = protobuf.Root.fromJSON(json.default);

/** Our client for one connection's settings, closed when the test ends. */
export function clientFor(spec, { database = undefined, signal = new AbortController().signal } = {}) {
  const connections = new Connections({ server: { type: 'milvus', ...spec } });
  onTestFinished(() => connections.close());
  return openMilvus(connections, { database }, signal);
}

/**
 * A stand-in for a misbehaving server: the real one at `uri`, behind handlers by call name. A handler gets the request
 * and `pass(changes)`, which asks the real server, and gives the reply. `calls` lists what arrived.
 */
export async function milvusWithFaults(uri: string | undefined, handlers, version = 'v2.3.5') {
  const real = uri === undefined ? undefined : connectBackend(uri);
  const calls = [];
  const encode = (type, value) => Buffer.from(type.encode(type.fromObject(value)).finish());
  const decode = (type, bytes) => type.toObject(type.decode(bytes), { longs: String, enums: String, arrays: true });

  async function send(method, bytes, metadata) {
    const call = protos.lookupService('MilvusService').methods[method];
    call.resolve();
    const request = decode(call.resolvedRequestType, bytes);
    calls.push({ method, request, bytes: bytes.length, header: metadata.get('dbname')[0] });
    if (!handlers[method]) return real.send(method, bytes, metadata);
    const pass = async (changes = {}) => {
      const changed = encode(call.resolvedRequestType, { ...request, ...changes });
      return decode(call.resolvedResponseType, await real.send(method, changed, metadata));
    };
    return encode(call.resolvedResponseType, await handlers[method](request, pass));
  }

  const token = 'reader:hunter2';
  const gateway = await startGateway({ backend: { send }, version, token });
  onTestFinished(() => {
    gateway.stop();
    real?.close();
  });
  return { connection: { type: 'milvus', uri: `127.0.0.1:${gateway.port}`, token }, calls, stop: gateway.stop };
}
