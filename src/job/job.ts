import { z } from 'zod';
import { JobError } from './errors';
import { parseWith } from './parse';
import type { JobLabels, JobLimits } from './run';
import { sinkSchema } from './sinks';
import { sourceSchema } from './sources';
import { transformSchema } from './transforms';
import { count, duration, MAX_JOB_BYTES, milliseconds, text } from './values';

const RETRY_FOR = '1h';

const sync = z.strictObject({
  watermark: text.optional().describe('A column that grows whenever a row changes. Without it, rows are compared.'),
  overlap: z
    .union([duration, z.int().nonnegative()])
    .optional()
    .describe(
      'How far behind the mark to read again, for late commits: a duration (default 5m), or a count for an integer column.',
    ),
  fullEvery: duration.optional().describe('A run compares every row if none has for this long.'),
  deletes: z.boolean().default(false).describe('Remove rows that this sync wrote and that have left the source.'),
  maxDeleteShare: z.number().min(0).max(1).default(0.5).describe('Refuse to remove more than this share of the rows.'),
});

export const jobSchema = z.strictObject({
  $schema: z.string().optional().describe('Lets an editor complete the file.'),
  name: text.max(200).optional().describe('The default workflow id.'),
  source: sourceSchema.describe('Where the rows come from.'),
  transforms: z.array(transformSchema).default([]).describe('What happens to them, in order.'),
  sink: sinkSchema.describe('Where they go.'),
  chunkRows: count.optional().describe('Rows in a chunk. Default: about 64 MB of rows, and more in a huge source.'),
  concurrency: count.max(500).default(8).describe('Chunks under way at once, over all workers.'),
  rowsPerSecond: z.number().positive().optional().describe('A limit on the rate of the whole job.'),
  maxBadRows: z.int().nonnegative().default(0).describe('How many rows may be rejected before the job fails.'),
  verify: z.enum(['none', 'count', 'sample', 'full']).default('sample').describe('How the result is checked.'),
  retryFor: duration.default(RETRY_FOR).describe('How long a transient error is retried.'),
  sync: sync.optional().describe('Move only what changed since the last success.'),
});

/** A job as its author writes it: a `source`, `transforms`, a `sink` and settings, with the same keys as in YAML. */
export type Job = z.input<typeof jobSchema>;
/** A checked job, with its defaults filled in. */
export type JobSpec = z.output<typeof jobSchema>;
export type SyncSpec = z.output<typeof sync>;

export function limitsOf({ retryFor, maxBadRows, rowsPerSecond }: JobSpec): JobLimits {
  return { retryForMs: milliseconds(retryFor), maxBadRows, rowsPerSecond };
}

/** The collection; for a `files` sink, its path as one word. */
export function targetOf({ sink }: JobSpec): string {
  return sink.type === 'milvus' ? sink.collection : sink.path.replace(/[^\w-]+/g, '_').slice(-60);
}

export function labelsOf(job: JobSpec): JobLabels {
  return { job: job.name ?? targetOf(job), collection: targetOf(job) };
}

/** For a workflow that has no job, or has yet to find it. */
export const DEFAULT_LIMITS: JobLimits = { retryForMs: milliseconds(RETRY_FOR), maxBadRows: 0 };

export function parseJob(input: unknown): JobSpec {
  const job = parseWith(jobSchema, input, 'The job');
  const bytes = new TextEncoder().encode(JSON.stringify(job)).length;
  if (bytes > MAX_JOB_BYTES) {
    throw new JobError(
      'BadInput',
      `The job is ${Math.ceil(bytes / 1024)} KB, over the limit of ${MAX_JOB_BYTES / 1024} KB. ` +
        'Put its rows in a file and use a `files` source.',
    );
  }
  return job;
}
