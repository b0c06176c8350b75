import type { Connections } from '../../config/connections';
import { openStore } from '../../storage/open';
import type { Store } from '../../storage/store';
import type { Milvus } from '../client';
import { grpcImporter } from './grpc';
import { restImporter } from './rest';
import { zillizImporter } from './zilliz';

/** Bulk import into one collection. A `key` is a file in `store` whose base name is used for one attempt only. */
export interface Importer {
  /** The bucket that the server reads. */
  store: Store;
  /** How long the server is sure to remember a job, counted from its submission. */
  remembersMs: number;
  /** Whether submitting a key again is safe, and gives the first job. */
  idempotent: boolean;

  /**
   * Sends one request, never two, and gives the job's id. A `JobError` means that the server surely refused; after any
   * other fault the job may exist.
   */
  submit(key: string, partition?: string): Promise<string>;
  /** The job that names this file; `unsure` while a job that shows no files yet could be it. Starts nothing. */
  find(key: string): Promise<{ id: string } | 'none' | 'unsure'>;
  poll(id: string): Promise<ImportState>;
  /** The ids of the collection's unfinished jobs. */
  running(): Promise<string[]>;
}

export type ImportState =
  | { state: 'running'; percent: number }
  | { state: 'done'; rows?: number }
  /** No row of a failed job is stored. After a `passing` cause the same rows may well import. */
  | { state: 'failed'; reason: string; cause: 'data' | 'missing file' | 'passing' }
  | { state: 'forgotten' };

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
  return server.atLeast('2.4.0')
    ? restImporter(milvus, server, store, collection)
    : grpcImporter(milvus, store, collection);
}
