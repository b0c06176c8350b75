import { posix } from 'node:path';
import type { Store } from '../../storage/store';
import type { Importer, ImportState } from './importer';

export const HOUR_MS = 3_600_000;

/** Milvus takes a path from the root of its bucket, so the connection's prefix belongs in it. */
export function bucketPath(store: Store, key: string): string {
  return store.url(key).replace(/^s3:\/\/[^/]+\//, '');
}

/** Whether a server's list of files, spelled `a,b`, `[a b]` or `id:1 paths:"a"`, holds this one. */
export function namesFile(files: string, key: string): boolean {
  const name = posix.basename(key).replace(/[^\w]/g, '\\$&');
  return new RegExp(`(^|[/,[" ])${name}($|[,\\]" ])`).test(files);
}

export function isUnknownJob(message: string): boolean {
  return /\b(job|task)( id| \S*\d\S*)? (does not exist|doesn't exist|not exist|not found)|key not found.*importtask/i.test(
    message,
  );
}

// A reason may quote the file's own values, so the wordings of a bad file are tried first.
const BAD_FILE = /failed to (parse|convert) (row|value)|illegal value|expected type|exceeds max|schema not equal/i;
const OUTAGE =
  /service restarted|task has timed out|connection (refused|reset)|i\/o timeout|dial tcp|broken pipe|context (deadline exceeded|canceled)|rpc error|SlowDown|reduce your request rate|service unavailable|encountered an internal error|node not found/i;
const MISSING_FILE =
  /NoSuchKey|NoSuchBucket|key not found|(key|bucket|file|object|path) (does )?not exists?|no such file|access ?denied/i;

/** Servers give only prose for why a job failed. What is not recognised is blamed on the data, and so not retried. */
export function failedJob(reason: string): ImportState {
  const failed = { state: 'failed', reason: reason || 'The server gave no reason.' } as const;
  if (OUTAGE.test(withoutQuotes(reason))) return { ...failed, cause: 'transient' };
  if (BAD_FILE.test(reason)) return { ...failed, cause: 'data' };
  return { ...failed, cause: MISSING_FILE.test(reason) ? 'missing file' : 'data' };
}

function withoutQuotes(reason: string): string {
  return reason.replace(/(?<!\w)'[^']*'|got type .*/g, '');
}

/** A job as the HTTP APIs of Milvus and Zilliz Cloud give it. A list holds only the first three keys. */
export interface JobRecord {
  jobId: string;
  collectionName?: string;
  state: string;
  progress?: number;
  reason?: string;
  importedRows?: number;
  totalRows?: number;
  fileName?: string;
  details?: { fileName?: string }[] | null;
}

interface JobsApi {
  list(): Promise<JobRecord[]>;
  /** Undefined for a job that the server no longer knows. */
  describe(id: string): Promise<JobRecord | undefined>;
}

const DESCRIBED_AT_ONCE = 8;

/** Finding and following jobs, which both HTTP APIs do alike. */
export function followJobs(api: JobsApi): Pick<Importer, 'find' | 'poll' | 'running'> {
  return {
    async find(key, among) {
      // A job that failed early shows no files, and stored no rows either.
      const couldBeOurs = (job: JobRecord) => job.state !== 'Failed' && filesOf(job).length === 0;
      const ids = among ?? (await api.list()).map((job) => job.jobId);
      const unsure: string[] = [];
      for (let start = 0; start < ids.length; start += DESCRIBED_AT_ONCE) {
        const group = ids.slice(start, start + DESCRIBED_AT_ONCE);
        const jobs = await Promise.all(group.map(api.describe));
        const ours = jobs.findIndex((job) => job && filesOf(job).some((files) => namesFile(files, key)));
        if (ours >= 0) return { id: group[ours]! };
        unsure.push(...group.filter((_, at) => jobs[at] && couldBeOurs(jobs[at])));
      }
      return unsure.length > 0 ? { unsure } : 'none';
    },

    async poll(id) {
      const job = await api.describe(id);
      if (!job) return { state: 'forgotten' };
      if (job.state === 'Completed') return { state: 'done', rows: job.importedRows ?? job.totalRows };
      return job.state === 'Failed' ? failedJob(job.reason ?? '') : { state: 'running', percent: job.progress ?? 0 };
    },

    async running() {
      return (await api.list()).filter((job) => !['Completed', 'Failed'].includes(job.state)).map((job) => job.jobId);
    },
  };
}

function filesOf(job: JobRecord): string[] {
  return [job, ...(job.details ?? [])].flatMap((each) => each.fileName || []);
}
