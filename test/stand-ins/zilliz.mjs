// A stand-in for Zilliz Cloud: a cluster endpoint with an insert limit, and the import API as documented. The rows go
// into a real local Milvus.
import { randomBytes } from 'node:crypto';
import http from 'node:http';
import { basename } from 'node:path/posix';
import { ApiError, checkBody, ImportJobs, listen, s3Client } from './import-jobs.mjs';
import { connectBackend, startGateway } from './milvus-gateway.mjs';

const VERSION = 'Zilliz Cloud Vector Database(Compatible with Milvus 2.4)';
const CLUSTER_ID = 'in03-5f1d2c3b4a59687';
const CLUSTER_TOKEN = 'db_admin:stand-in-password';
const API_KEY = 'stand-in-api-key-0123456789abcdef';
const BAD_INPUT = 40_020;

/**
 * `servers` holds the addresses `milvus` and `s3`. Files are fetched from that S3, with the keys of each request.
 *
 * Gives `connection`, whose `storage` is the connection called `bucket`; the controls of `ImportJobs`; `inserts`, where
 * `bytesPerSecond` sets the limit and `refused` counts the requests that met it; `checks.files`, which refuses the probe's file at once; and `addJobs`, which fills the list's
 * pages with finished jobs of another collection.
 */
export async function startZilliz(servers) {
  const backend = connectBackend(servers.milvus.uri);
  const newId = () => `job-${randomBytes(11).toString('hex')}`;
  const wordFault = (error, key) =>
    error.$metadata?.httpStatusCode === 403 ? `Access Denied: ${key}` : `The specified key does not exist: ${key}`;
  const jobs = new ImportJobs({ backend, s3: servers.s3, newId, wordFault });

  const checks = { files: false };

  function checkCall(body, required, optional) {
    checkBody(body, BAD_INPUT, { clusterId: 'string', ...required }, optional);
    if (body.clusterId !== CLUSTER_ID) throw new ApiError(96_012, 'No permission for this cluster.');
  }

  async function create(body) {
    const required = { collectionName: 'string', objectUrls: 'file groups', accessKey: 'string', secretKey: 'string' };
    checkCall(body, required, { dbName: 'string', partitionName: 'string', token: 'string' });
    const { dbName, collectionName, partitionName, objectUrls, accessKey, secretKey, token } = body;
    const [, Bucket, Key] = /^s3:\/\/([^/]+)\/(.+\.(json|parquet))$/.exec(objectUrls.join()) ?? [];
    // It quotes the request, as a careless service might.
    if (!Key) throw new ApiError(BAD_INPUT, `Invalid object URL in ${JSON.stringify(body)}`);
    await jobs.checkTarget(body);
    if (jobs.isFull) throw new ApiError(47_055, 'The cluster is importing other data.');
    if (checks.files && Key.includes('_probe_')) throw new ApiError(47_053, `The check of ${Key} failed.`);
    const client = s3Client({ endpoint: servers.s3.endpoint, accessKey, secretKey, sessionToken: token });
    return { jobId: jobs.start({ dbName, collectionName, partitionName }, { client, Bucket, Key }).id };
  }

  function describe(body) {
    checkCall(body, { jobId: 'string' });
    const job = jobs.known.find(({ id }) => id === body.jobId);
    if (!job) throw new ApiError(47_035, 'The specified import job does not exist.');
    const { id: jobId, collectionName, state, progress, reason = '' } = job;
    const file = job.showsFiles && { fileName: basename(job.key), fileSize: job.size };
    const details = file ? [{ ...file, state, progress }] : [];
    return { jobId, collectionName, state, progress, reason, totalRows: job.rows, ...file, details };
  }

  function list(body) {
    checkCall(body, {}, { dbName: 'string', pageSize: 'number', currentPage: 'number' });
    const { dbName, pageSize = 10, currentPage = 1 } = body;
    if (pageSize < 1 || pageSize > 100 || currentPage < 1) throw new ApiError(96_008, 'Invalid page size or number.');
    const newestFirst = jobs.known.filter((job) => job.dbName === dbName).reverse();
    const records = newestFirst
      .slice((currentPage - 1) * pageSize, currentPage * pageSize)
      .map(({ id, collectionName, state }) => ({
        jobId: id,
        collectionName,
        state: state.replace('Importing', 'InProgress'),
      }));
    return { count: records.length, currentPage, pageSize, records };
  }

  const inserts = { bytesPerSecond: Number.POSITIVE_INFINITY, refused: 0 };
  let freeAt = 0;
  // As in Milvus, a request that is let in may overdraw the allowance, and later ones pay for it.
  function intercept(method, request) {
    if (method !== 'Insert' && method !== 'Upsert') return undefined;
    if (Date.now() >= freeAt) {
      freeAt = Date.now() + (1000 * request.length) / inserts.bytesPerSecond;
      return undefined;
    }
    inserts.refused++;
    const reason = 'request is rejected by grpc RateLimiter middleware, please retry later: rate limit exceeded';
    return { status: { errorCode: 'RateLimit', code: 8, retriable: true, reason } };
  }

  const errors = {
    login: new ApiError(21_119, 'Invalid API key.'),
    transient: new ApiError(10_001, 'Internal server error. Please try again later.'),
  };
  const calls = { create, list, describe, get_progress: describe };
  const api = await listen(http.createServer(jobs.serve({ calls, token: API_KEY, errors })));
  const gateway = await startGateway({ backend, version: VERSION, token: CLUSTER_TOKEN, intercept });

  return {
    connection: {
      type: 'zilliz',
      uri: `127.0.0.1:${gateway.port}`,
      token: CLUSTER_TOKEN,
      apiKey: API_KEY,
      clusterId: CLUSTER_ID,
      apiUrl: `http://127.0.0.1:${api.port}`,
      storage: 'bucket',
    },
    inserts,
    checks,
    addJobs(count) {
      const other = { collectionName: 'another', key: 'another.json', state: 'Completed', showsFiles: true };
      for (let added = 0; added < count; added++) jobs.all.push({ id: newId(), ...other });
    },
    ...jobs.controls(api.close, gateway.stop),
  };
}
