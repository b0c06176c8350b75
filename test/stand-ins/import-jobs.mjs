// What the two import stand-ins share: jobs that fetch an object from S3 and load it into a real local Milvus.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { extname } from 'node:path/posix';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import * as aws from '@aws-sdk/client-s3';

const TICK_MS = 25;
const BACKEND_DOWN = /unavailable|not ready|connection|cancel|rpc error|node not/i;

/** Switches that a test may set at any time. Those that are counts are used up. */
const noFaults = () => ({
  /** Jobs stay in pre-import, where they are `Importing` and show no files. */
  blind: false,
  /** Jobs stay at 80%. */
  stall: false,
  /** So many submissions are accepted, and their connection is then cut. */
  dropReplies: 0,
  /** With `dropReplies`: the job appears only this long after the cut. */
  acceptLateMs: 0,
  /** So many jobs are forgotten as they end. */
  loseRecords: 0,
  /** The next jobs fail with these reasons. */
  failWith: [],
  /** The most unfinished jobs. */
  jobLimit: 1024,
  /** So many calls are answered with HTTP 200 and a transient error inside. */
  errorsInside: 0,
  /** So many calls are answered with HTTP 429. */
  throttled: 0,
});

/** An error inside HTTP 200. */
export class ApiError extends Error {
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

/** Throws unless `body` has every required key, no unknown one, and each of its stated type. */
export function checkBody(body, code, required, optional = {}) {
  const typeOf = (value) => {
    const isGroups = Array.isArray(value) && value.every((group) => Array.isArray(group) && group.length === 1);
    return isGroups && value.length > 0 ? 'file groups' : typeof value;
  };
  const types = { ...required, ...optional };
  for (const key of new Set([...Object.keys(required), ...Object.keys(body)])) {
    if (typeOf(body[key]) !== types[key]) throw new ApiError(code, `missing or invalid parameter: ${key}`);
  }
}

export function s3Client({ endpoint, accessKey, secretKey, sessionToken }) {
  const credentials = { accessKeyId: accessKey, secretAccessKey: secretKey, sessionToken };
  return new aws.S3Client({ endpoint, region: 'us-east-1', forcePathStyle: true, credentials, maxAttempts: 1 });
}

export class ImportJobs {
  faults = noFaults();
  /** Every job that was ever accepted, forgotten ones too. */
  all = [];
  #stopped = new AbortController();
  #work = [];

  /** `s3` is the real server's own bucket. `wordFault(error, key)` words why a file could not be fetched. */
  constructor({ backend, s3, newId, wordFault }) {
    Object.assign(this, { backend, bucket: s3.bucket, own: s3Client(s3), newId, wordFault });
  }

  get known() {
    return this.all.filter((job) => !job.forgotten);
  }

  get isFull() {
    return this.all.filter((job) => !['Completed', 'Failed'].includes(job.state)).length >= this.faults.jobLimit;
  }

  /** Whether a counted fault is due, which uses one up. */
  due(fault) {
    return this.faults[fault] > 0 && this.faults[fault]-- > 0;
  }

  /** Throws as the real server does for a collection or partition that is not there, and gives the collection's id. */
  async checkTarget({ dbName, collectionName, partitionName }) {
    const { collectionID } = await this.backend.call('DescribeCollection', { dbName, collectionName });
    if (partitionName && !(await this.backend.call('HasPartition', { dbName, collectionName, partitionName })).value) {
      throw new ApiError(200, `partition not found[partition=${partitionName}]`);
    }
    return collectionID;
  }

  /** `file` is `{ client, Bucket, Key }`. */
  start(target, file, extras) {
    const job = { id: this.newId(), ...target, ...extras, key: file.Key, state: 'Pending', progress: 0, rows: 0 };
    this.all.push(job);
    const ended = this.#run(job, target, file).then(
      () => ({ state: 'Completed', progress: 100 }),
      (error) => ({ state: 'Failed', progress: 0, reason: error.message }),
    );
    this.#work.push(
      ended.then((end) => Object.assign(job, end, { forgotten: job.forgotten || this.due('loseRecords') })),
    );
    return job;
  }

  async #run(job, target, { client, ...object }) {
    const hold = async (fault) => {
      do await sleep(TICK_MS, undefined, { signal: this.#stopped.signal });
      while (this.faults[fault]);
    };
    const fetch = (Command) =>
      client.send(new Command(object)).catch((error) => {
        throw new Error(this.wordFault(error, object.Key));
      });

    Object.assign(job, { state: 'Importing', progress: 10 });
    await hold('blind');
    // As on a real server, the file is read twice.
    job.size = (await fetch(aws.HeadObjectCommand)).ContentLength;
    Object.assign(job, { showsFiles: true, progress: 80 });
    await hold('stall');
    if (this.faults.failWith.length > 0) throw new Error(this.faults.failWith.shift());
    const Body = await (await fetch(aws.GetObjectCommand)).Body.transformToByteArray();
    // The real server imports one file at a time. Queued there, a probe could end late and use up a test's fault.
    if (object.Key.includes('_probe_')) throw new Error('failed to decode JSON: invalid character at the start');

    const copy = { Bucket: this.bucket, Key: `stand-in/${randomUUID()}${extname(object.Key)}` };
    await this.own.send(new aws.PutObjectCommand({ ...copy, Body }));
    try {
      const task = await this.#acrossRestarts(async () => {
        const { tasks } = await this.backend.call('ListImportTasks', target);
        const earlier = tasks.find(({ infos }) => infos.some(({ value }) => value === copy.Key));
        return earlier?.id ?? (await this.backend.call('Import', { ...target, files: [copy.Key] })).tasks[0];
      });
      for (;;) {
        await sleep(4 * TICK_MS, undefined, { signal: this.#stopped.signal });
        const { state, infos, rowCount } = await this.#acrossRestarts(() =>
          this.backend.call('GetImportState', { task }),
        );
        if (state.startsWith('ImportFailed')) throw new Error(infos.find(({ key }) => key === 'failed_reason').value);
        if (state === 'ImportCompleted') return Object.assign(job, { rows: Number(rowCount) });
      }
    } finally {
      await this.own.send(new aws.DeleteObjectCommand(copy));
    }
  }

  /** A job that was called failed while the real server went on with it would have stored rows, as no real one does. */
  async #acrossRestarts(call) {
    for (;;) {
      try {
        return await call();
      } catch (error) {
        if (!BACKEND_DOWN.test(error.message)) throw error;
      }
      await sleep(10 * TICK_MS, undefined, { signal: this.#stopped.signal });
    }
  }

  /** A handler for `/v2/vectordb/jobs/import/<call>`. Each of `calls` takes the body and the headers. */
  serve({ calls, token, errors, success = 0 }) {
    return async (request, response) => {
      const send = (status, body, headers) =>
        response.writeHead(status, { 'content-type': 'application/json', ...headers }).end(JSON.stringify(body));
      const name = /^\/v2\/vectordb\/jobs\/import\/(\w+)$/.exec(request.url)?.[1];
      if (request.method !== 'POST' || !Object.hasOwn(calls, name)) return send(404, '404 page not found');
      if (this.due('throttled')) return send(429, { code: 429, message: 'Too Many Requests' }, { 'retry-after': '1' });
      try {
        if (request.headers['content-type'] !== 'application/json') throw new ApiError(1801, 'can only accept json');
        const body = await json(request);
        if (request.headers.authorization !== `Bearer ${token}`) throw errors.login;
        if (this.due('errorsInside')) throw errors.transient;

        const dropsReply = name === 'create' && this.due('dropReplies');
        if (dropsReply && this.faults.acceptLateMs > 0) {
          request.socket.destroy();
          await sleep(this.faults.acceptLateMs, undefined, { signal: this.#stopped.signal });
        }
        const data = await calls[name](body, request.headers);
        if (dropsReply) request.socket.destroy();
        else send(200, { code: success, data });
      } catch (error) {
        send(200, { code: typeof error.code === 'number' ? error.code : 1801, message: error.message });
      }
    };
  }

  /** What a test or the demo gets, besides the connection. */
  controls(...closers) {
    return {
      faults: this.faults,
      jobs: this.all,
      /** Loses the record of every job so far. */
      forget: () => {
        for (const job of this.all) job.forgotten = true;
      },
      /** Turns every switch off. */
      fix: () => Object.assign(this.faults, noFaults()),
      stop: async () => {
        this.#stopped.abort();
        await Promise.all(this.#work);
        for (const close of closers) close();
        this.own.destroy();
        this.backend.close();
      },
    };
  }
}

/** Listens on a free loopback port. `close` also cuts the open connections. */
export async function listen(server) {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('close', () => sockets.delete(socket))));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  return { port: server.address().port, close };
}
