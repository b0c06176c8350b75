import type { RecordBatch } from 'apache-arrow';
import type { Connections } from '../config/connections';
import type { CollectionTraits } from '../data/collection';
import type { Column, Shape } from '../data/columns';
import type { SyncSpec } from '../job/job';
import type { Reject } from '../job/report';
import type { Store } from '../storage/store';
import type { CustomSource } from './custom/types';

/** The most rows in a description's `sample`. */
export const SAMPLE_ROWS = 200;

/**
 * Where rows come from. Each call may happen on another worker, twice, or twice at once, so a source keeps nothing
 * between calls: what it pins goes in the `Snapshot`, and what it cuts goes in each `Part`. Both are plain JSON, are
 * stored in staging, and hold no secret. Errors are a `JobError` or a `TransientError`.
 */
export interface Source<Snapshot = unknown, Part = unknown> {
  /** Checks the source and says what it holds. Quick, and writes nothing anywhere. */
  describe(sync?: SyncRequest): Promise<Description<Snapshot>>;

  /**
   * Cuts the rows into chunks of about `chunkRows`, in source order. A source that cannot be read twice or in pieces
   * copies itself to `scratch` here. Every call has a `scratch` of its own. A row that cannot be parsed meanwhile goes
   * to `reject`, which throws once there are too many, and `read` rejects it again. Without `reject` it is an error.
   */
  split(
    description: Description<Snapshot>,
    chunkRows: number,
    scratch: Store,
    reject?: (row: Reject) => Promise<void>,
  ): Promise<Split<Snapshot, Part>>;

  /**
   * The rows of one chunk, in the same order each time, as batches of about `BATCH_BYTES` that have exactly the
   * described columns. It delivers all of them or throws. `scratch` is the one that `split` had. A row that
   * cannot be parsed goes to `reject`, where there is one, and then counts towards `maxBadRows`.
   */
  read(
    description: Description<Snapshot>,
    part: Part,
    scratch: Store,
    reject?: (row: Reject) => void,
  ): AsyncIterable<RecordBatch>;
}

/** A source that gives chunks marked `keysOnly`. */
export interface KeyLister<Snapshot = unknown, Part = unknown> {
  /** As `read`, but only the one column. */
  readKeys(description: Description<Snapshot>, part: Part, column: string): AsyncIterable<RecordBatch>;
}

export function listsKeys(source: Source): source is Source & KeyLister {
  return 'readKeys' in source;
}

/** A source that can look rows up by key. */
export interface KeyReader<Snapshot = unknown> {
  /**
   * The current rows, with all described columns, whose `column` has one of `keys`: under the job's `where`, and
   * whatever its watermark says. Keys are spelt as `futureKeys` spells them for `field`, and match byte for byte.
   * Without `field`, a key is the column's own text. Undefined where the column cannot be read so, such as text that
   * becomes an Int64, since "1" may then stand for "001". `reject` is as for `read`.
   */
  readByKeys(
    description: Description<Snapshot>,
    column: string,
    keys: string[],
    field?: Pick<Column, 'type'>,
    reject?: (row: Reject) => void,
  ): AsyncIterable<RecordBatch> | undefined;
}

export function readsByKeys(source: Source): source is Source & KeyReader {
  return 'readByKeys' in source;
}

/** A source that can look rows up by several columns at once. */
export interface TupleReader<Snapshot = unknown> {
  /**
   * The current rows that have one of these lists of values in `columns`, and perhaps others that a collation takes for
   * equal. Integers are decimal, and bytes are hex. Undefined where the columns cannot be read so.
   */
  readByTuples(
    description: Description<Snapshot>,
    columns: string[],
    tuples: string[][],
  ): AsyncIterable<RecordBatch> | undefined;
}

export function readsByTuples(source: Source): source is Source & TupleReader {
  return 'readByTuples' in source;
}

/** A source whose numbers are text in the first place, such as CSV. */
export interface TextKeeper<Snapshot = unknown> {
  /** The description with these columns as the text that was written. Undefined where that would change no value. */
  asWritten(description: Description<Snapshot>, columns: string[]): Promise<Description<Snapshot> | undefined>;
}

export function keepsText<Some extends object>(source: Some): source is Some & TextKeeper {
  return 'asWritten' in source;
}

export interface SourceContext {
  connections: Connections;
  /** The plugin's `sources`. */
  sources?: Record<string, CustomSource>;
  /** The folder of one run in staging. Unlike a `scratch`, it is the same for every attempt. */
  staging?: Store;
  /** Whether the job has reached its connections before, so that an error such as a failed DNS lookup is transient. */
  hasPlan?: boolean;
  /** Aborts when the attempt must stop. All I/O obeys it. */
  signal: AbortSignal;
  /**
   * Restarts the job's `retryFor`. Call it with nothing after work that a retry keeps, such as an answer that is cached.
   * For work that a retry repeats, give how far it has come: only going beyond every earlier attempt counts.
   */
  progress?(reached?: number): void;
}

export interface SyncRequest extends SyncSpec {
  /** The `mark` of the last success. Absent when every row must be read. */
  since?: unknown;
  /** That mark even then, unless the job is new or edited. */
  lastMark?: unknown;
}

export interface Description<Snapshot = unknown> extends Shape {
  snapshot: Snapshot;
  /** The first rows, up to `SAMPLE_ROWS` and whatever `since` says, from which vectors and row sizes are inferred. */
  sample: RecordBatch;
  /** An estimate of the rows that `split` will cover. */
  rows: number;
  /** Whether `rows` is no estimate, so that reading fewer means that the source has lost some since. */
  isCounted?: boolean;
  /** Whether `read` gives rows as they are at that time, so that a row fixed in the source arrives fixed on a resume. */
  isLive?: boolean;
  warnings: string[];
  /** What was inferred and not declared, each with its reason, for `plan`. */
  guesses?: string[];
  /** Set for `split`: the columns that only become float32 vectors, and so need not be staged as they were written. */
  floatVectors?: string[];
  /** Set by a source that is a Milvus collection. */
  collection?: CollectionTraits & { id: string };
  /** Set, when a sync was requested, by a source that can tell what changed. */
  sync?: { mark: unknown; scope: SyncScope };
}

/**
 * - `all`: the chunks hold every row, so a key that is absent has left the source.
 * - `changes`: they hold what may have changed, perhaps nothing. With `deletes`, only if no row can have left.
 * - `changes and keys`: as well as the changes, chunks marked `keysOnly` list every key.
 */
export type SyncScope = 'all' | 'changes' | 'changes and keys';

export interface Split<Snapshot = unknown, Part = unknown> {
  chunks: Chunk<Part>[];
  /** Replaces the description, where reading everything showed more columns, wider types or the true count. */
  description?: Description<Snapshot>;
}

export interface Chunk<Part = unknown> {
  part: Part;
  /** An estimate. */
  rows: number;
  keysOnly?: boolean;
}
