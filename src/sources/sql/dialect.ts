import type { RecordBatch } from 'apache-arrow';
import type { Column } from '../../data/columns';
import type { SourceSpec } from '../../job/sources';

export type SqlSpec = SourceSpec<'mysql' | 'postgres'>;

/** A column, and how its values are fetched and compared. Plans store it, with whatever a dialect adds. */
export interface Field {
  column: Column;
  /** How the values are fetched. The shared code knows only the forms of `TimeKind`. */
  form?: string;
  /** Set where ranges can be cut: the server sorts values as it compares them, and a literal holds them exactly. */
  literal?: string;
}

/** Rows, as what follows FROM and the conditions that they meet. */
export interface Selection {
  from: string;
  conditions: string[];
  /** Set where a query or a view computes the values. */
  isComputed?: boolean;
}

/** A `datetime` has no zone, and a `timestamp` is an instant. */
export type TimeKind = 'date' | 'datetime' | 'timestamp';

/** The SQL that differs between servers. */
export interface Dialect {
  title: string;
  quoteName(name: string): string;
  /** Whether the columns of `key` are above, or at most, the values that `Session.texts` gave for them. */
  compare(key: Field[], operator: '>' | '<=', border: string[]): string;
  /**
   * Whether a field of numbers, text or bytes equals one of `values`, in which bytes are hex.
   * `asBytes` gives up the index, for text that the column's character set may be unable to hold.
   */
  anyOf(field: Field, values: string[], asBytes: boolean): string;
  /** The rows in the order that the `query` behind them asks for. */
  inQueryOrder(selection: Selection, query: string): Selection;
  time: {
    /** The types that may be a watermark, for messages. */
    types: string;
    literal(kind: TimeKind, text: string): string;
    minus(time: string, milliseconds: number): string;
    /** Whether the column holds a real time that is not ahead of the server's clock. */
    isPast(name: string, kind: TimeKind): string;
    /** Whether it holds what stands for no time, such as a zero date. */
    isBlank(name: string): string;
  };
}

/** A read-only session in UTC, for one statement at a time. It connects when first needed, and again if it must. */
export interface Session {
  readonly dialect: Dialect;
  /** `named` are the columns that the job names, which a server may leave out of `SELECT *`. */
  relation(spec: SqlSpec, named: string[]): Promise<Relation>;
  /** The whole of a small result as text. */
  texts(sql: string): Promise<(string | null)[][]>;
  /** Rows in pieces of about `BATCH_BYTES`, at least one. To stop early costs the connection. */
  rows(fields: Field[], selection: Selection, rest?: string): AsyncIterable<Piece>;
  /** Undefined for a user who may read rows and yet not see plans. */
  explain(sql: string): Promise<QueryPlan | undefined>;
  close(): void;
}

export interface Piece {
  batch: RecordBatch;
  /** Roughly what the rows took in memory. */
  bytes: number;
  /** Whether the result ends with these. */
  isLast?: boolean;
}

/** A table, a view or a query, as the server describes it. */
export interface Relation {
  /** What follows FROM. */
  from: string;
  /** Those of `SELECT *`. */
  fields: Field[];
  /** Those that are read only when they are named. */
  hiddenFields?: Field[];
  /** The indexes that no two rows share and no row lacks, the primary key first. */
  uniqueIndexes: { fields: Field[]; isPrimary: boolean; sortsRows: boolean }[];
  /** The SELECT behind a view or a query; null for a view that hides it. */
  definition?: string | null;
  /** Whether the rows are a stored result of `definition`, which is refreshed now and then. */
  isMaterialized?: boolean;
  /** Refuses the fields that cannot be read, and says what the user should know of the others. */
  check(fields: Field[]): { warnings: string[]; guesses?: string[] };
}

export interface QueryPlan {
  /** The optimiser's estimate. */
  rows: number;
  /** Whether all rows are sorted or gathered before the first comes. */
  buffersRows: boolean;
  /** Whether a row of the result depends on several rows. */
  combinesRows: boolean;
}
