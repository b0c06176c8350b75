import type { Connection } from '../../config/connections';
import { JobError } from '../../job/errors';
import { MilvusOutage } from '../../job/outages';
import type { Store } from '../../storage/store';
import { DEFAULT_DATABASE, type Milvus } from '../client';
import { importApi } from './http';
import type { Importer } from './importer';
import { followJobs, HOUR_MS, type JobRecord } from './jobs';

const PAGE_SIZE = 100;
/** The cluster is busy with another import. */
const BUSY_CODES = [47_039, 47_055];
const BUSY = /too many|rate limit|frequen|try again later|internal (server )?error|time(d )?out|unavailable/i;

/** Import through Zilliz Cloud's own API, which fetches each file from our bucket with the keys that we send. */
export function zillizImporter(
  milvus: Milvus,
  connection: Connection<'zilliz'>,
  bucket: Connection<'s3'>,
  store: Store,
  collection: string,
): Importer | { unavailable: string } {
  const host = new URL(milvus.endpoint.origin).hostname;
  const apiKey = connection.apiKey ?? (connection.token?.includes(':') ? undefined : connection.token);
  const clusterId = connection.clusterId ?? /^in\d+-[0-9a-z]+/.exec(host)?.[0];
  if (!apiKey || !clusterId) {
    const missing = apiKey ? 'clusterId' : 'apiKey';
    return { unavailable: `Importing into Zilliz Cloud needs \`${missing}\` in the connection "${connection.name}".` };
  }
  // The worker's own credentials may open far more than this bucket, so they are never handed over.
  const { accessKey, secretKey, sessionToken } = bucket;
  if (!accessKey || !secretKey) {
    return {
      unavailable:
        `Zilliz Cloud reads ${store.url()} with the keys of the connection "${bucket.name}", which has none. ` +
        'Set its `accessKey` and `secretKey` to keys that open only that folder.',
    };
  }

  const remedy = `Check \`apiKey\`, \`clusterId\` and \`apiUrl\` in the connection "${connection.name}".`;
  const api = importApi({
    service: 'Zilliz Cloud',
    origin: connection.apiUrl ?? `https://api.cloud.zilliz.com${host.endsWith('.cn') ? '.cn' : ''}`,
    token: apiKey,
    secrets: [accessKey, secretKey, sessionToken],
    remedy,
    fault({ code, reason }, call) {
      const message = `Zilliz Cloud answered ${call} with code ${code}: ${reason}`;
      if (BUSY_CODES.includes(Number(code)) || BUSY.test(reason)) return new MilvusOutage(message);
      return new JobError(
        'Refused',
        /auth|api ?key|permission|cluster/i.test(reason) ? `${message} ${remedy}` : message,
      );
    },
    signal: milvus.signal,
  });
  // Only dedicated clusters know `dbName`.
  const cluster = { clusterId, dbName: milvus.database === DEFAULT_DATABASE ? undefined : milvus.database };

  async function list(): Promise<JobRecord[]> {
    const jobs = new Map<string, JobRecord>();
    for (let currentPage = 1; ; currentPage++) {
      const request = { ...cluster, pageSize: PAGE_SIZE, currentPage };
      // New jobs push the others to later pages, where they are seen twice but not missed. `count` may be that of one page.
      const records = (await api.post<{ records?: JobRecord[] | null }>('list', request)).records ?? [];
      const known = jobs.size;
      for (const job of records) jobs.set(job.jobId, job);
      if (records.length < PAGE_SIZE) return [...jobs.values()].filter((job) => job.collectionName === collection);
      if (jobs.size === known) throw new MilvusOutage("Zilliz Cloud's list of imports changed while it was read.");
    }
  }

  return {
    store,
    // Zilliz Cloud does not say; this is the least that any Milvus does.
    remembersMs: 3 * HOUR_MS,
    idempotent: false,

    submit(key, partitionName) {
      const scheme = bucket.endpoint?.includes('storage.googleapis.com') ? 'gs:' : 's3:';
      const objectUrls = [[store.url(key).replace('s3:', scheme)]];
      const keys = { accessKey, secretKey, token: sessionToken };
      return api.create({ ...cluster, collectionName: collection, partitionName, objectUrls, ...keys });
    },

    ...followJobs({ list, describe: (jobId) => api.describe('describe', { clusterId, jobId }) }),
  };
}
