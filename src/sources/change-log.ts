/** A database's log of changes. It gives only keys: the table gives the rows. `Position` is plain JSON. */
export interface ChangeLog<Position = unknown> {
  /** The settings and rights that the log needs and the server lacks, each with the statement that gives it. */
  missing(): Promise<string[]>;
  /**
   * Makes what the log needs in the database. Every change that a read after this call does not see comes after the
   * position that it gives.
   */
  start(): Promise<Position>;
  /**
   * The changes after `position`, in batches of about `maxKeys` at most, each once its rows can be read. It gives an
   * empty batch about every second while nothing changes, and ends only after one that has a `gap`.
   */
  read(position: Position, maxKeys: number): AsyncIterable<Changes<Position>>;
  /** Lets the server drop its log up to there. */
  acknowledge(position: Position): Promise<void>;
  close(): void;
}

export interface Changes<Position = unknown> {
  /** For each changed row, the values of its key: integers in decimal, and bytes in hex. A key may come twice. */
  keys: string[][];
  /** Where to continue once these keys are in the collection. Within a large transaction, that is still its start. */
  position: Position;
  /** Whether `position` lies before these keys, as it does then. */
  isPartial?: boolean;
  /** These and the earlier batches hold every change that was committed before this time. */
  asOfMs: number;
  /** Why changes may be missing from the log, such as a TRUNCATE. Only reading every row makes up for that. */
  gap?: string;
}

export interface LogState {
  /** As the server's own tools show it. */
  position: string;
  /** Of a replication slot, the WAL that it keeps on the server. Of a binary log, how much is yet to be read. */
  logBytes?: number;
}

export interface LogRequest {
  /** The columns that the sink's key is made of. */
  columns: string[];
  /** Tells this follow's replication slot from all others: eight hex digits. */
  token: string;
}

/** Why a source must be polled, to complete "It is polled, because …". */
export interface NoLog {
  whyNot: string;
}

export interface Database {
  openLog(request: LogRequest): Promise<ChangeLog | NoLog>;
  /** Removes what `start` made, even if the table is gone. Says what that was. */
  removeLog(token: string): Promise<string[]>;
  /** The state of the log that `start` made, likewise. */
  logState(token: string, position: unknown): Promise<LogState>;
}
