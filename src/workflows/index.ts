// Every export is a workflow type, and users re-export them all, so nothing else belongs here.
import type { AuditReport } from '../job/audit';
import type { Job } from '../job/job';
import type { Report } from '../job/report';
import type { AuditInput } from '../job/run';
import type {
  DatabricksToZillizJob,
  MilvusBulkInsertJob,
  MilvusToMilvusJob,
  MysqlToMilvusJob,
} from '../job/shorthands';
import { runAudit, runJob } from './run-job';

export { milvusCollectionLock } from './lock';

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
