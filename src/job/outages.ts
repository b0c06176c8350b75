// Transient errors by their cause, which labels the metric of retries.
import { type RetryCause, TransientError } from './errors';

export class MilvusOutage extends TransientError {
  override readonly retryCause: RetryCause = 'milvus';
}

/** Of MySQL, PostgreSQL or Databricks. */
export class DatabaseOutage extends TransientError {
  override readonly retryCause: RetryCause = 'database';
}

export class StorageOutage extends TransientError {
  override readonly retryCause: RetryCause = 'storage';
}

export class EmbeddingOutage extends TransientError {
  override readonly retryCause: RetryCause = 'embedding';
}

export class WorkerOutage extends TransientError {
  override readonly retryCause: RetryCause = 'worker';
}
