import { JobError, messageOf } from '../../job/errors';
import { MilvusOutage } from '../../job/outages';
import { NoAnswer, send } from '../../net/client';
import { isTransientStatus, objectIn, redacted } from '../../net/http';
import type { Endpoint } from '../endpoint';
import type { Failure } from '../status';
import { isUnknownJob, type JobRecord } from './jobs';

const TIMEOUT_MS = 30_000;

/** Faults of the connection that show that the other side is not this API, or does not trust us. */
const WRONG_PLACE = /^(HPE_INVALID_CONSTANT|EPROTO$|ERR_SSL_|ERR_TLS_)|CERT|UNABLE_TO_VERIFY/;

interface Api extends Pick<Endpoint, 'origin' | 'token' | 'tls'> {
  /** Its name in messages. */
  service: string;
  headers?: Record<string, string>;
  /** Further texts to keep out of messages, since a service may quote the request. */
  secrets?: (string | undefined)[];
  /** What to do when the address or the login is wrong. */
  remedy: string;
  /** Sorts an error that arrives inside HTTP 200. */
  fault(failure: Failure, call: string): Error;
  signal: AbortSignal;
}

type Reply<Data> = { code: number; message?: string; data: Data };

/** The calls under `/v2/vectordb/jobs/import/`, which Milvus and Zilliz Cloud share. Each is sent once. */
export function importApi(api: Api) {
  const hide = (said: string) => redacted(said, [api.token, ...(api.secrets ?? [])]);

  async function post<Data>(call: string, body: object, headers?: Record<string, string>): Promise<Data> {
    const { status, retryAfterMs, text: content } = await exchange(api, call, body, headers);
    const reply = parseReply<Data>(content);
    const reason = hide(reply?.message ?? content).slice(0, 1000);
    const action = `the import call "${call}"`;
    const said = `${api.service} answered ${action} with`;

    if (isTransientStatus(status)) {
      throw new MilvusOutage(`${said} HTTP ${status}: ${reason}`, {
        retryAfterMs: retryAfterMs || undefined,
      });
    }
    if (status !== 200) throw new JobError('Refused', `${said} HTTP ${status}: ${reason} ${api.remedy}`);
    if (!reply) throw new MilvusOutage(`${said} something other than its JSON. ${api.remedy}`);
    // Early 2.4 says 200 for success, which is also the code of a missing partition.
    if (reply.code === 0 || (reply.code === 200 && !reply.message)) return reply.data;
    throw api.fault({ code: reply.code, reason }, action);
  }

  return {
    post,

    async create(body: object, headers?: Record<string, string>): Promise<string> {
      const job = await post<{ jobId?: string } | undefined>('create', body, headers);
      if (!job?.jobId) throw new MilvusOutage(`${api.service} accepted an import but gave no job for it.`);
      return job.jobId;
    },

    async describe(call: string, body: object): Promise<JobRecord | undefined> {
      try {
        const job = await post<JobRecord>(call, body);
        return { ...job, reason: hide(job.reason ?? '') };
      } catch (error) {
        if (isUnknownJob(messageOf(error))) return undefined;
        throw error;
      }
    },
  };
}

async function exchange(api: Api, call: string, body: object, headers?: Record<string, string>) {
  const address = `${api.origin.replace(/\/+$/, '')}/v2/vectordb/jobs/import/${call}`;
  if (!/^https?:\/\//.test(address) || !URL.canParse(address)) {
    throw new JobError('BadInput', `The address of ${api.service}'s import API is no http(s) URL. ${api.remedy}`);
  }
  const url = new URL(address);
  try {
    return await send(url, {
      body: JSON.stringify(body),
      headers: {
        'Content-Type': 'application/json',
        ...(api.token && { Authorization: `Bearer ${api.token}` }),
        ...api.headers,
        ...headers,
      },
      tls: api.tls,
      needsNewConnection: call === 'create',
      signal: api.signal,
      timeoutMs: TIMEOUT_MS,
    });
  } catch (cause) {
    if (!(cause instanceof NoAnswer)) throw cause;
    const message = `${api.service}'s import API at ${url.origin} did not answer: ${cause.message}. ${api.remedy}`;
    throw WRONG_PLACE.test(cause.code)
      ? new JobError('BadInput', message, { cause })
      : new MilvusOutage(message, { cause });
  }
}

function parseReply<Data>(content: string): Reply<Data> | undefined {
  const reply = objectIn(content);
  return typeof reply?.code === 'number' ? (reply as Reply<Data>) : undefined;
}
