// The gRPC side of the stand-ins for newer Milvus and Zilliz Cloud: a real local Milvus under another version string.
import { createRequire } from 'node:module';
import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';
import protobuf from 'protobufjs';

const protos = createRequire(import.meta.url)('@zilliz/milvus2-sdk-node/dist/milvus/proto-json/milvus.base.js');
const SERVICE = 'milvus.proto.milvus.MilvusService';
const service = protobuf.Root.fromJSON(protos.default).lookupService(SERVICE);
const UNLIMITED = { 'grpc.max_receive_message_length': -1, 'grpc.max_send_message_length': -1 };
const asIs = (bytes) => bytes;

/** Newer servers give neither ids nor files through these, so a client that calls them is mistaken. */
const OLD_IMPORT_CALLS = ['Import', 'GetImportState', 'ListImportTasks'];

function typesOf(method) {
  const found = service.methods[method];
  found.resolve();
  return { request: found.resolvedRequestType, reply: found.resolvedResponseType };
}

const encode = (type, value) => Buffer.from(type.encode(type.fromObject(value)).finish());

/** A client of the real server. `call` throws its reason, with `code`, when the status is a failure. */
export function connectBackend(uri) {
  const client = new grpc.Client(uri, grpc.credentials.createInsecure(), { ...UNLIMITED, 'grpc.enable_http_proxy': 0 });
  const send = (method, bytes, metadata = new grpc.Metadata()) =>
    promisify(client.makeUnaryRequest).call(client, `/${SERVICE}/${method}`, asIs, asIs, bytes, metadata);

  async function call(method, request) {
    const types = typesOf(method);
    const message = types.reply.decode(await send(method, encode(types.request, request)));
    const reply = types.reply.toObject(message, { longs: String, enums: String, defaults: true });
    const { errorCode, code, reason } = reply.status ?? { errorCode: 'Success' };
    if (errorCode !== 'Success') throw Object.assign(new Error(reason), { code: code || 65_535 });
    return reply;
  }
  return { send, call, close: () => client.close() };
}

/** `intercept(method, bytes)` may give a reply of its own. `tls` is `{ ca, cert, key }`, and asks for a client's too. */
export async function startGateway({ backend, version, token, tls, intercept }) {
  async function answer(method, { request, metadata }) {
    if (metadata.get('authorization')[0] !== Buffer.from(token).toString('base64')) {
      throw { code: grpc.status.UNAUTHENTICATED, details: 'auth check failure, please check username and password' };
    }
    if (OLD_IMPORT_CALLS.includes(method) && !version.startsWith('v2.3.')) {
      throw { code: grpc.status.UNIMPLEMENTED, details: 'import goes by REST' };
    }
    const own = method === 'GetVersion' ? { status: {}, version } : intercept?.(method, request);
    if (own) return encode(typesOf(method).reply, own);
    const passed = new grpc.Metadata();
    for (const database of metadata.get('dbname')) passed.add('dbname', database);
    return backend.send(method, request, passed);
  }

  const server = new grpc.Server(UNLIMITED);
  for (const method of Object.keys(service.methods)) {
    const handle = (call, done) => answer(method, call).then((reply) => done(null, reply), done);
    server.register(`/${SERVICE}/${method}`, handle, asIs, asIs, 'unary');
  }
  const credentials = tls
    ? grpc.ServerCredentials.createSsl(tls.ca, [{ cert_chain: tls.cert, private_key: tls.key }], true)
    : grpc.ServerCredentials.createInsecure();
  const port = await promisify(server.bindAsync).call(server, '127.0.0.1:0', credentials);
  return { port, stop: () => server.forceShutdown() };
}
