// A stand-in for Milvus 2.4 and later: REST import as documented, and gRPC on the same port. The rows go into a real
// local Milvus 2.3, so the types and nullable fields of newer versions do not work here.
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { ApiError, checkBody, ImportJobs, listen } from './import-jobs.mjs';
import { connectBackend, startGateway } from './milvus-gateway.mjs';

const TOKEN = 'importer:stand-in-password';

/**
 * `servers` holds the addresses `milvus` and `s3`. The version decides the rest: `get_progress` alone and `id:… paths:…`
 * before 2.4.13, idempotency keys from 2.6.24. With `tls` (`{ ca, cert, key }`), REST has its own port, as on Milvus.
 *
 * Gives `connection`, whose `storage` is the connection called `bucket`, and the controls of `ImportJobs`.
 */
export async function startNewerMilvus(servers, { version = '2.4.23', tls } = {}) {
  const atLeast = (wanted) => version.localeCompare(wanted, 'en', { numeric: true }) >= 0;
  const honoursKeys = atLeast('3') ? atLeast('3.0.2') : atLeast('2.6.24');
  const backend = connectBackend(servers.milvus.uri);
  let lastId = 455_000_000_000_000_000n;
  const jobs = new ImportJobs({
    backend,
    s3: servers.s3,
    newId: () => String(++lastId),
    wordFault: (error, key) => (error.$metadata?.httpStatusCode === 404 ? `key not found[key=${key}]` : error.message),
  });

  function checkDatabase({ dbName }, headers) {
    if (headers['db-name'] !== dbName) throw new ApiError(1401, 'privilege not permitted in the default database');
  }

  async function create(body, headers) {
    const optional = { dbName: 'string', partitionName: 'string', options: 'object' };
    checkBody(body, 1802, { collectionName: 'string', files: 'file groups' }, optional);
    checkDatabase(body, headers);
    const { dbName, collectionName, partitionName, files } = body;
    const [[Key]] = files;
    if (files.length > 1) throw new ApiError(2100, 'this stand-in can not import several files in one job');
    if (!/\.(json|parquet)$/.test(Key)) throw new ApiError(2100, `invalid file type, files=[${Key}]`);
    const collectionId = await jobs.checkTarget(body);
    // Admission comes before the look-up of the key.
    if (jobs.isFull) throw new ApiError(2100, 'The number of jobs has reached the limit, please try again later');

    const idempotencyKey = honoursKeys ? headers['idempotency-key'] : undefined;
    if (idempotencyKey !== undefined && !/^[ -~]{1,256}$/.test(idempotencyKey)) throw new ApiError(1100, 'invalid key');
    const first = jobs.all.find((job) => job.collectionId === collectionId && job.idempotencyKey === idempotencyKey);
    if (idempotencyKey && first) return { jobId: first.id };
    const file = { client: jobs.own, Bucket: jobs.bucket, Key };
    return { jobId: jobs.start({ dbName, collectionName, partitionName }, file, { collectionId, idempotencyKey }).id };
  }

  const summary = ({ id, collectionName, state, progress, reason }) => ({
    jobId: id,
    collectionName,
    state,
    progress,
    reason,
  });

  function describe(body, headers) {
    checkBody(body, 1802, { jobId: 'string' }, { dbName: 'string' });
    checkDatabase(body, headers);
    const job = jobs.known.find(({ id }) => id === body.jobId);
    if (!job) throw new ApiError(2100, `import job does not exist, jobID=${body.jobId}: importing data failed`);
    const fileName = atLeast('2.4.13') ? `[${job.key}]` : `id:${job.id} paths:"${job.key}" `;
    const counts = { importedRows: job.rows, totalRows: job.rows, fileSize: job.size ?? 0 };
    return { ...summary(job), ...counts, details: job.showsFiles ? [{ fileName, state: job.state, ...counts }] : [] };
  }

  async function list(body, headers) {
    checkBody(body, 1802, { collectionName: 'string' }, { dbName: 'string' });
    checkDatabase(body, headers);
    const collectionId = await jobs.checkTarget(body);
    return { records: jobs.known.filter((job) => job.collectionId === collectionId).map(summary) };
  }

  const serve = jobs.serve({
    calls: { create, list, get_progress: describe, ...(atLeast('2.4.13') && { describe }) },
    token: TOKEN,
    success: atLeast('2.4.4') ? 0 : 200,
    errors: {
      login: new ApiError(1800, "user hasn't authenticated"),
      transient: new ApiError(1807, 'request is rejected by limiter'),
    },
  });
  const gateway = await startGateway({ backend, version: `v${version}`, token: TOKEN, tls });
  const rest = await listen(tls ? https.createServer({ ...tls, requestCert: true }, serve) : http.createServer(serve));
  const both = await listen(net.createServer((socket) => route(socket, gateway.port, rest.port)));

  const address = tls
    ? { uri: `127.0.0.1:${gateway.port}`, restUri: `https://127.0.0.1:${rest.port}` }
    : { uri: `127.0.0.1:${both.port}` };
  return {
    connection: { type: 'milvus', ...address, token: TOKEN, storage: 'bucket', rootPath: 'files' },
    ...jobs.controls(both.close, rest.close, gateway.stop),
  };
}

/** HTTP/2, and so gRPC, opens with `PRI`. */
function route(socket, grpcPort, restPort) {
  socket.on('error', () => socket.destroy()).setNoDelay();
  socket.once('data', (first) => {
    const inner = net.connect(first.toString('latin1', 0, 3) === 'PRI' ? grpcPort : restPort, '127.0.0.1');
    inner.on('error', () => socket.destroy()).setNoDelay();
    socket.on('close', () => inner.destroy());
    inner.write(first);
    socket.pipe(inner).pipe(socket);
  });
}
