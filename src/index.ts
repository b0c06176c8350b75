export type { MilvusJob, ResumeOptions } from './client/job';
export { MilvusJobs } from './client/jobs';
export type {
  AuditJobOptions,
  EvaluateOptions,
  FollowJobOptions,
  PromoteOptions,
  RebuildJobOptions,
  ScheduleJobOptions,
  StartJobOptions,
  TemporalOptions,
} from './client/options';
export type { ScheduleStatus } from './client/schedule-status';
export type { JobStatus } from './client/status';
export { type FromSpark, fromSparkOptions } from './config/from-spark';
export { loadConfig } from './config/load';
export type { Config, ConfigSpec } from './config/schema';
export type { AuditReport } from './job/audit';
export type { FailureDetails } from './job/errors';
export { JobError, type JobErrorKind, TransientError, type TransientErrorOptions } from './job/errors';
export type { EvaluateInput, Evaluation, PromoteInput, Promotion, Query } from './job/evaluation';
export type { Job } from './job/job';
export type { Counts, FollowProgress, Phase, Progress, Report, TransformReport, Verification } from './job/report';
export type { AuditInput, FollowInput, JobWorkflow, RebuildInput } from './job/run';
export type { DatabricksToZillizJob, MilvusBulkInsertJob, MilvusToMilvusJob, MysqlToMilvusJob } from './job/shorthands';
export { type BinlogLocation, readBinlog } from './milvus/binlog/read-binlog';
export { type Encoder, type EncoderOptions, loadEncoder } from './operations/encoder';
export { exportEncoder } from './operations/export';
export { MilvusPlugin, type MilvusPluginOptions } from './plugin';
export type { CustomSource, CustomSourceContext } from './sources/custom/types';
export { type ReadCollectionOptions, readMilvusCollection } from './sources/milvus/read-collection';
export { RejectRow, type RejectRowOptions } from './transforms/reject-row';
export type { CustomEmbedder, CustomTransform, CustomTransformContext } from './transforms/transform';
