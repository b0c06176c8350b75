import { type ChannelOptions, Client, credentials, Metadata } from '@grpc/grpc-js';
import { releaseWhole } from '../data/bytes';
import type { Endpoint } from './endpoint';

const OPTIONS: ChannelOptions = {
  // A request that gRPC sent again by itself could start a second import.
  'grpc.enable_retries': 0,
  'grpc.service_config_disable_resolution': 1,
  'grpc.max_receive_message_length': -1,
  'grpc.max_send_message_length': -1,
  'grpc.initial_reconnect_backoff_ms': 100,
  'grpc.max_reconnect_backoff_ms': 1000,
  'grpc.dns_min_time_between_resolutions_ms': 1000,
  'grpc.keepalive_time_ms': 30_000,
  'grpc.keepalive_timeout_ms': 20_000,
  'grpc.use_local_subchannel_pool': 1,
  'grpc.enable_channelz': 0,
  // HTTP/2's default of 64 KB makes a large reply wait on hundreds of acknowledgements.
  'grpc-node.flow_control_window': 32 * 1024 * 1024,
};

export interface SendOptions {
  headers: Record<string, string>;
  timeoutMs: number;
  signal: AbortSignal;
}

/** One gRPC connection, which carries bytes and sends each request once. */
export class Channel {
  private readonly client: Client;

  constructor(readonly endpoint: Endpoint) {
    const { address, tls } = endpoint;
    const security = tls ? credentials.createSsl(tls.ca, tls.key, tls.cert) : credentials.createInsecure();
    const name = tls?.servername;
    this.client = new Client(`dns:${address}`, security, {
      ...OPTIONS,
      ...(name && { 'grpc.ssl_target_name_override': name, 'grpc.default_authority': name }),
      ...(/^(127\.|localhost:|\[::1\])/.test(address) && { 'grpc.enable_http_proxy': 0 }),
    });
  }

  /** Sends the parts as one message. Rejects with gRPC's `ServiceError`, or with the signal's reason. */
  send(method: string, parts: Uint8Array[], { headers, timeoutMs, signal }: SendOptions): Promise<Buffer> {
    const metadata = new Metadata();
    const { token } = this.endpoint;
    if (token !== undefined) metadata.set('authorization', Buffer.from(token).toString('base64'));
    for (const [name, value] of Object.entries(headers)) metadata.set(name, value);

    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const { request, buffers } = joined(parts);
      const same = (bytes: Buffer) => bytes;
      const path = `/milvus.proto.milvus.MilvusService/${method}`;
      const options = { deadline: Date.now() + timeoutMs };
      const cancel = () => call.cancel();
      const call = this.client.makeUnaryRequest(path, same, same, request, metadata, options, (error, reply) => {
        signal.removeEventListener('abort', cancel);
        if (error) return reject(signal.aborted ? signal.reason : error);
        // Only an answer shows that all of the request has left.
        buffers.forEach(releaseWhole);
        resolve(reply!);
      });
      signal.addEventListener('abort', cancel);
    });
  }

  close(): void {
    this.client.close();
  }
}

/** gRPC copies a request into a frame of its own, which `buffers` gains, so that both can be freed. */
function joined(parts: Uint8Array[]): { request: Buffer; buffers: Uint8Array[] } {
  const request = Buffer.concat(parts);
  const buffers: Uint8Array[] = [request];
  request.copy = (frame, ...range) => {
    buffers.push(frame);
    return Buffer.prototype.copy.call(request, frame, ...range);
  };
  return { request, buffers };
}
