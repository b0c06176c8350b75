import { z } from 'zod';
import { filesSourceSchema } from './files-source';
import { type Job, type JobSpec, jobSchema, parseJob } from './job';
import { parseWith } from './parse';
import type { JobRequest } from './run';
import { milvusSinkSchema } from './sinks';

type Typeless<Options, Type> = Omit<Extract<Options, { type: Type }>, 'type'> & { type?: Type };
type Step = NonNullable<Job['transforms']>[number];
type Shorthand<Source> = Omit<Job, 'source' | 'sink'> & { source: Source; sink: Typeless<Job['sink'], 'milvus'> };

/** The input of `mysqlToMilvus`: a `Job` whose source and sink need no `type`, with an optional `embed` step. */
export type MysqlToMilvusJob = Shorthand<Typeless<Job['source'], 'mysql'>> & { embed?: Typeless<Step, 'embed'> };
/** The input of `milvusToMilvus`: a `Job` whose source and sink need no `type`, with an optional `pca` step. */
export type MilvusToMilvusJob = Shorthand<Typeless<Job['source'], 'milvus'>> & { pca?: Typeless<Step, 'pca'> };
/** The input of `databricksToZilliz`: a `Job` whose source and sink need no `type`. */
export type DatabricksToZillizJob = Shorthand<Typeless<Job['source'], 'databricks'> | Typeless<Job['source'], 'delta'>>;
/** The input of `milvusBulkInsert`: a `files` source, a sink, and `name`, `concurrency`, `verify` and `retryFor`. */
export type MilvusBulkInsertJob = z.input<typeof bulkInsertSchema>;

const bulkInsertSchema = jobSchema
  .pick({ $schema: true, name: true, concurrency: true, verify: true, retryFor: true })
  .extend({
    source: filesSourceSchema
      .pick({ type: true, connection: true, path: true })
      .partial({ type: true })
      .extend({ format: z.enum(['parquet', 'mjson']).optional() }),
    sink: milvusSinkSchema
      .omit({ via: true, format: true })
      .partial({ type: true })
      .extend({ mode: z.enum(['append', 'replace']).optional() }),
  });

const loose = z.record(z.string(), z.unknown());
const shorthandSchema = z.looseObject({ source: loose, sink: loose, transforms: z.array(z.unknown()).default([]) });

export type ResolvedJob = JobSpec & {
  /** For `milvusBulkInsert`, how its ready files go in. */
  readyFiles?: { append: boolean };
  /** Set where the sink names a rebuild's candidate: the alias that the job's author gave. */
  candidateOf?: string;
  isFresh?: boolean;
};

/** Spells out what a workflow's name implies, and checks the result. */
export function resolveJob({ workflow, input }: JobRequest): ResolvedJob {
  switch (workflow) {
    case 'milvusTransfer':
      return parseJob(input);
    case 'mysqlToMilvus':
      return expand(input, () => 'mysql', 'embed');
    case 'milvusToMilvus':
      return expand(input, () => 'milvus', 'pca');
    case 'databricksToZilliz':
      return expand(input, (source) => ('path' in source ? 'delta' : 'databricks'));
    case 'milvusBulkInsert': {
      const { source, sink, ...rest } = parseWith(bulkInsertSchema, input, 'The job');
      const job = parseJob({
        ...rest,
        source: { ...source, type: 'files' },
        sink: { ...sink, type: 'milvus', via: 'import', mode: sink.mode === 'replace' ? 'replace' : 'merge' },
      });
      return { ...job, readyFiles: { append: sink.mode === 'append' } };
    }
  }
}

function expand(input: unknown, sourceType: (source: object) => string, lastStep?: 'embed' | 'pca'): JobSpec {
  const { source, sink, transforms, ...rest } = parseWith(shorthandSchema, input, 'The job');
  if (lastStep && rest[lastStep] !== undefined) {
    transforms.push({ type: lastStep, ...parseWith(loose, rest[lastStep], `The job's \`${lastStep}\``) });
    delete rest[lastStep];
  }
  return parseJob({
    ...rest,
    source: { type: sourceType(source), ...source },
    transforms,
    sink: { type: 'milvus', ...sink },
  });
}
