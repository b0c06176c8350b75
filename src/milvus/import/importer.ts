import type { Store } from '../../storage/store';

/** Bulk import into one collection. A `key` is a file in `store` whose base name is used for one attempt only. */
export interface Importer {
  /** The bucket that the server reads. */
  store: Store;
  /** How long the server is sure to remember a job, counted from its submission. */
  remembersMs: number;
  /** Whether submitting a key again is safe, and gives the first job. */
  idempotent: boolean;

  /**
   * Sends one request, never two, and gives the job's id. A `JobError` means that the server surely refused; after any
   * other fault the job may exist.
   */
  submit(key: string, partition?: string): Promise<string>;
  /**
   * The job that names this file, of all jobs or of those in `among`. Failing that, `unsure` has the jobs that show no
   * files yet, and so could be it. Starts nothing.
   */
  find(key: string, among?: string[]): Promise<{ id: string } | { unsure: string[] } | 'none'>;
  poll(id: string): Promise<ImportState>;
  /** The ids of the collection's unfinished jobs. */
  running(): Promise<string[]>;
}

export type ImportState =
  | { state: 'running'; percent: number }
  | { state: 'done'; rows?: number }
  /** No row of a failed job is stored. After a `transient` cause the same rows may well import. */
  | { state: 'failed'; reason: string; cause: 'data' | 'missing file' | 'transient' }
  | { state: 'forgotten' };
