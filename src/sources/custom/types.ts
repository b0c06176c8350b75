import type { RecordBatch } from 'apache-arrow';
import type { FieldType, ScalarType } from '../../data/columns';

/**
 * A source of your own, given to the plugin in `sources` and named by a job as `{ type: custom, name, options }`.
 * Any call may run on any worker, and more than once. Throw a `TransientError` to have it tried again.
 */
// biome-ignore lint/suspicious/noExplicitAny: a source that states no types can still use its options and partitions
export interface CustomSource<Options = any, Partition = any> {
  /** Lists the pieces that can be read apart, such as pages, days or files. Each is JSON, and holds no secret. */
  partitions(context: CustomSourceContext<Options>): MaybePromise<Iterable<Partition> | AsyncIterable<Partition>>;

  /** Gives the rows of one partition, all at once or bit by bit. They need not be the same each time. */
  read(
    partition: Partition,
    context: CustomSourceContext<Options>,
  ): MaybePromise<Rows | Iterable<Row | Rows> | AsyncIterable<Row | Rows>>;

  /** Changes whenever the partition's rows do, as an ETag does. A sync skips a partition whose version it has read. */
  version?(partition: Partition, context: CustomSourceContext<Options>): MaybePromise<string | number | undefined>;

  /** The types of some columns or of all. The others are inferred from all rows. */
  columns?: Record<string, DeclaredType>;

  /** The column or columns that identify a row. */
  key?: string | string[];

  /** How many partitions are read at once. Default: 4. Lower it for a service that limits its rate. */
  concurrency?: number;
}

export interface CustomSourceContext<Options = unknown> {
  /** The job's `options`. They are kept in Temporal's history, so they must hold no secret. */
  options: Options;
  /** Aborts when the job is cancelled or the attempt must stop. Pass it to `fetch`. */
  signal: AbortSignal;
}

export type DeclaredType = FieldType | { type: FieldType; dim?: number; elementType?: ScalarType };

type Row = object;
type Rows = Row[] | RecordBatch;
type MaybePromise<Value> = Value | Promise<Value>;
