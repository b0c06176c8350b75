// Users re-export all of this, and every function is a workflow type, so no other function belongs here.
import type { AuditReport } from '../job/audit';
import type { EvaluateInput, Evaluation, PromoteInput, Promotion } from '../job/evaluation';
import type { Job } from '../job/job';
import type { Report } from '../job/report';
import type { AuditInput, RebuildInput } from '../job/run';
import type {
  DatabricksToZillizJob,
  MilvusBulkInsertJob,
  MilvusToMilvusJob,
  MysqlToMilvusJob,
} from '../job/shorthands';
import { runEvaluation, runPromotion } from './promote';
import { runAudit, runJob } from './run-job';

export type { FailureDetails } from '../job/errors';
export { milvusFollow, milvusUnfollow } from './follow';
export { milvusCollectionLock } from './lock';
export { pauseSignal, progressQuery, resumeSignal, throttleSignal } from './signals';
export type { Job, Report };

/** Moves rows from any source, through transforms, into any sink. Leave `handover` out: the job sets it itself. */
export function milvusTransfer(input: Job, handover?: unknown): Promise<Report> {
  return runJob({ workflow: 'milvusTransfer', input }, handover);
}

/** A job from MySQL into Milvus, with an `embed` step after its other transforms. */
export function mysqlToMilvus(input: MysqlToMilvusJob, handover?: unknown): Promise<Report> {
  return runJob({ workflow: 'mysqlToMilvus', input }, handover);
}

/** A job from one collection into another, with an optional `pca` step after its other transforms. */
export function milvusToMilvus(input: MilvusToMilvusJob, handover?: unknown): Promise<Report> {
  return runJob({ workflow: 'milvusToMilvus', input }, handover);
}

/** A job from a Databricks warehouse, or with `path` a Delta table, into Zilliz Cloud or Milvus. */
export function databricksToZilliz(input: DatabricksToZillizJob, handover?: unknown): Promise<Report> {
  return runJob({ workflow: 'databricksToZilliz', input }, handover);
}

/** Imports ready Parquet or mjson files as they are, each exactly once. */
export function milvusBulkInsert(input: MilvusBulkInsertJob, handover?: unknown): Promise<Report> {
  return runJob({ workflow: 'milvusBulkInsert', input }, handover);
}

/** Compares a job's source with its collection, and with `repair` fixes what differs. */
export function milvusAudit(input: AuditInput, handover?: unknown): Promise<AuditReport> {
  return runAudit(input, handover);
}

/** Builds a candidate beside a job's live collection, or catches it up. The live collection's own jobs continue. */
export function milvusRebuild(input: RebuildInput, handover?: unknown): Promise<Report> {
  const { job, fresh, workflow = 'milvusTransfer' } = input ?? {};
  return runJob({ workflow, input: job, rebuild: { fresh } }, handover, input);
}

/** Measures the search quality of a collection, and compares it with its candidate or with another collection. */
export function milvusEvaluate(input: EvaluateInput, handover?: unknown): Promise<Evaluation> {
  return runEvaluation(input, handover);
}

/** Catches the candidate up once more, applies the gate, and moves the alias. */
export function milvusPromote(input: PromoteInput, handover?: unknown): Promise<Promotion> {
  return runPromotion(input, handover);
}
