// The metrics of jobs. They go to Temporal's meter, and so to whatever exporter the worker has.
import type { MetricMeter } from '@temporalio/common';
import type { JobErrorKind, RetryCause } from '../job/errors';
import type { JobLabels } from '../job/run';
import type { Tally } from '../job/tally';

const ROW_COUNTS = ['read', 'written', 'rejected', 'deleted'] as const;

export class Metrics {
  private readonly meter: MetricMeter;

  constructor(meter: MetricMeter, labels: JobLabels | undefined) {
    // Prometheus keeps the label `job` for itself.
    const { job: job_name = '', collection = '', operation = '' } = labels ?? {};
    this.meter = meter.withTags({ job_name, collection, operation });
  }

  count(tally: Tally): void {
    for (const name of ROW_COUNTS) this.add(`rows_${name}`, `Rows ${name}`, tally[name] ?? 0);
    const tokens = Object.values(tally.usage ?? {}).reduce((sum, usage) => sum + usage.tokens, 0);
    this.add('tokens', 'Tokens embedded', tokens);
  }

  retried(cause: RetryCause): void {
    this.add('retries', 'Attempts at a step that must be made again', 1, { cause });
  }

  succeeded(atMs: number): void {
    this.set('last_success_timestamp_seconds', 'When the job last succeeded', atMs / 1000);
  }

  failed(kind: JobErrorKind): void {
    this.add('failures', 'Runs that failed', 1, { kind });
    this.set('last_failure_timestamp_seconds', 'When the job last failed', Date.now() / 1000);
  }

  /** A follow has every change that was committed before `asOfMs`. */
  followed(asOfMs: number): void {
    this.succeeded(asOfMs);
    this.set('follow_lag_seconds', 'How far the collection is behind', Math.max(0, Date.now() - asOfMs) / 1000);
  }

  private add(name: string, description: string, value: number, tags?: Record<string, string>): void {
    this.meter.createCounter(`milvus_${name}`, undefined, description).add(Math.max(0, Math.round(value)), tags);
  }

  private set(name: string, description: string, value: number): void {
    this.meter.createGauge(`milvus_${name}`, 'float', undefined, description).set(value);
  }
}
