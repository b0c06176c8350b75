import { posix } from 'node:path';
import type { Store } from '../../storage/store';
import { DEFAULT_DATABASE, type Milvus } from '../client';
import type { Server } from '../server';
import { toError } from '../status';
import { importApi } from './http';
import type { Importer } from './importer';
import { bucketPath, followJobs, HOUR_MS, type JobRecord } from './jobs';

/** Import on Milvus 2.4 and later, whose gRPC calls give neither the ids of jobs nor their files. */
export function restImporter(milvus: Milvus, server: Server, store: Store, collectionName: string): Importer {
  const { connection, endpoint } = milvus;
  const dbName = milvus.database === DEFAULT_DATABASE ? undefined : milvus.database;
  const api = importApi({
    ...endpoint,
    service: 'Milvus',
    origin: (connection.type === 'milvus' && connection.restUri) || endpoint.origin,
    headers: dbName === undefined ? {} : { 'DB-Name': dbName },
    remedy:
      `Check the login of the connection "${connection.name}". ` +
      'With TLS, Milvus serves REST on a port of its own (`proxy.http.port`): set `restUri` to it.',
    fault: (failure, call) => toError(failure, `Milvus at ${endpoint.address}`, call),
    signal: milvus.signal,
  });
  const idempotent = server.has('idempotentImport');
  const describeCall = server.has('describeImport') ? 'describe' : 'get_progress';

  return {
    store,
    remembersMs: 3 * HOUR_MS,
    idempotent,

    submit(key, partitionName) {
      const request = { dbName, collectionName, partitionName, files: [[bucketPath(store, key)]] };
      return api.create(request, idempotent ? { 'Idempotency-Key': encodeURIComponent(posix.basename(key)) } : {});
    },

    ...followJobs({
      list: async () => (await api.post<{ records?: JobRecord[] }>('list', { dbName, collectionName })).records ?? [],
      describe: (jobId) => api.describe(describeCall, { dbName, jobId }),
    }),
  };
}
