import type { Connections } from '../../config/connections';
import { openStore } from '../../storage/open';
import type { Milvus } from '../client';
import { grpcImporter } from './grpc';
import type { Importer } from './importer';
import { restImporter } from './rest';
import { zillizImporter } from './zilliz';

/** The way of importing that this server offers, or why there is none and what to do. */
export async function openImporter(
  milvus: Milvus,
  connections: Connections,
  collection: string,
): Promise<Importer | { unavailable: string }> {
  const { connection } = milvus;
  const server = await milvus.server();
  if (server.kind === 'lite') return { unavailable: 'Milvus Lite cannot import. Use `via: upsert`, or a full server.' };
  if (!connection.storage) {
    return {
      unavailable:
        `The connection "${connection.name}" has no \`storage\`. ` +
        'Set it to the s3 connection of the bucket that the server imports from.',
    };
  }
  const bucket = connections.find(connection.storage, 's3');
  const store = openStore(connections, bucket.name, milvus.signal);

  if (connection.type === 'zilliz') return zillizImporter(milvus, connection, bucket, store, collection);
  if (server.kind === 'zilliz') {
    return {
      unavailable: `The connection "${connection.name}" leads to Zilliz Cloud. Give it \`type: zilliz\` and an \`apiKey\`.`,
    };
  }
  return server.has('restImport')
    ? restImporter(milvus, server, store, collection)
    : grpcImporter(milvus, store, collection);
}
