/** How thoroughly written rows are read back: not at all, by key, by a sample of their contents, or all of them. */
export type Verification = 'none' | 'count' | 'sample' | 'full';
export type Phase = 'waiting' | 'plan' | 'fit' | 'compare' | 'move' | 'index' | 'verify' | 'finish' | 'follow' | 'done';

/** What became of the rows: `read + added = written + filtered + rejected + unchanged + superseded`. */
export interface Counts {
  read: number;
  /** Made by a step that turns one row into several. */
  added: number;
  written: number;
  /** Dropped on purpose, by a transform. */
  filtered: number;
  /** Bad rows, kept with their reasons for `rejects`. */
  rejected: number;
  /** Left alone by a sync. */
  unchanged: number;
  /** Overtaken by a later row with the same key. */
  superseded: number;
  /** Removed from the collection by a sync. */
  deleted: number;
}

/** What one transform has to tell. */
export interface TransformReport {
  type: string;
  /** `embed`: the texts that went to the model, and their tokens. */
  texts?: number;
  tokens?: number;
  /** `embed`: the texts that were longer than the model takes, and were cut off. */
  truncated?: number;
  /** Word2Vec: the size of the vocabulary. */
  words?: number;
  dim?: number;
  /** `pca`: the share of the variance kept, and recall@10 against the original vectors under `metric`. */
  explainedVariance?: number;
  recall?: number;
  metric?: string;
  /** `pca`: the same two figures at other dimensions. */
  curve?: { dim: number; explainedVariance: number; recall: number }[];
}

/** The result of a job that has succeeded. */
export interface Report extends Counts {
  /** The level that was really reached, which may be below the one asked for. */
  verified: Verification;
  /** How many rows were read back, and their contents compared with what was written. */
  compared: number;
  via: 'upsert' | 'import' | 'files';
  /** The collection that holds the rows; for a `files` sink, the folder. */
  collection: string;
  seconds: number;
  secondsByPhase: Partial<Record<Phase, number>>;
  warnings: string[];
  transforms: TransformReport[];
}

/** The state of a running job, as the query `progress` returns it. */
export interface Progress extends Counts {
  phase: Phase;
  /** Chunks of the current phase. */
  chunksDone: number;
  chunks: number;
  /** Rows that the current phase is through with, and an estimate of all that it has. */
  rowsDone: number;
  rows: number;
  paused: boolean;
  rowsPerSecond?: number;
  /** Why a step is waiting or being retried. Only the client fills this in. */
  retrying?: string;
  /** @internal Whether `retrying` tells of no error, but of a wait for the job's turn. */
  isWaiting?: boolean;
  /** What a long step is doing. Likewise. */
  note?: string;
  /** Of a follow: how far the collection may be behind the source. Likewise. */
  lagSeconds?: number;
  follow?: FollowProgress;
}

export interface FollowProgress {
  by?: 'log' | 'polling';
  /** When this was measured. The collection then had every change that was committed before `asOfMs`. */
  atMs: number;
  asOfMs?: number;
  /** Where it stands in the log. */
  position?: string;
  /** The WAL that its replication slot holds, or the binary log that it has yet to read. */
  logBytes?: number;
  /** The job's ordinary sync, while one runs: its workflow id, and why it runs. */
  sync?: { id: string; why: string };
  lastError?: { atMs: number; message: string };
}

/** A rejected row, as `rejects` prints it. */
export interface Reject {
  /** Null where the row has no key. */
  key: string | null;
  field: string;
  reason: string;
  /** The row's other values, with vectors and long texts cut short. */
  row: Record<string, unknown>;
}
