// Every path in a job's folder in staging, with its format. Running jobs hold these, so they may only grow.

import { JobError, START_AGAIN } from '../../job/errors';
import type { Tally } from '../../job/tally';
import type { Store } from '../../storage/store';
import { AttemptFiles } from './attempt-files';

export const FORMATS = {
  owner: { kind: 'owner', version: 1 },
  plan: { kind: 'plan', version: 2 },
  chunks: { kind: 'chunks', version: 1 },
  copy: { kind: 'copy', version: 1 },
  summary: { kind: 'summary', version: 1 },
  receipt: { kind: 'receipt', version: 1 },
  duplicates: { kind: 'repeats', version: 1 },
  import: { kind: 'import', version: 1 },
};

export const PATHS = {
  owner: 'owner',
  plans: 'plans',
  plan: (id: string) => `plans/${id}`,
  /** Notes of the collections and files with which planning tests an import. */
  probes: 'probes',

  /** What one attempt at planning left for the chunks. */
  scratch: (stamp: string) => `scratch/${stamp}`,
  chunkList: (scratch: string) => `${scratch}/chunks`,
  sourceScratch: (scratch: string) => `${scratch}/source`,
  storedScratch: (scratch: string) => `${scratch}/stored`,
  stepScratch: (scratch: string, position: number) => `${scratch}/step-${position}`,
  chunkScratch: (scratch: string, position: number, chunk: number) => `${scratch}/step-${position}/chunk-${chunk}`,

  /** A chunk's rows as they are before step `position`. */
  rows: (position: number, chunk: number, stamp: string) => `rows/${position}/${chunk}-${stamp}`,
  allRows: 'rows',
  syncRecords: (kind: string) => kind,
  syncFile: (name: string, stamp: string) => `sync/${name}-${stamp}`,
  /** For the repair of a job that has no `sync`. */
  ledger: 'ledger',
  checkpoints: (position: number) => `checkpoints/${position}`,

  imports: 'imports',
  import: (chunk: number, name: string) => `imports/${chunk}/${name}`,
  /** Plain text: the id of the import of a submitted file. */
  importId: (name: string) => `import-ids/${name}`,
  /** In the bucket that the server reads, which need not be that of staging. */
  importFile: (name: string) => `files/${name}`,
};

/** Says which file is a chunk's staged copy, and what the pass that made it counted. */
export interface Copy {
  rows: string;
  tally: Tally;
}

/** For each chunk, its copy as it is before step `position`. A source may change, so these are then the truth. */
export function copyFiles(staging: Store, position: number): AttemptFiles<Copy> {
  return new AttemptFiles(FORMATS.copy, staging.folder(`copies/${position}`));
}

/** For each chunk, what step `position` learns from. */
export function summaryFiles(staging: Store, position: number): AttemptFiles<Tally> {
  return new AttemptFiles(FORMATS.summary, staging.folder(`summaries/${position}`));
}

/** Proof that a chunk is done: its tally, and for each bucket the keys that it wrote, with a hash of each row. */
export function receiptFiles(staging: Store): AttemptFiles<Tally> {
  return new AttemptFiles(FORMATS.receipt, staging.folder('receipts'));
}

/** Receipts less the rows that were superseded, for the chunks that had duplicate keys. */
export function resolvedReceiptFiles(staging: Store): AttemptFiles<Tally> {
  return new AttemptFiles(FORMATS.receipt, staging.folder('settled'));
}

/** For each bucket, a section for each chunk: its duplicate keys, and whether it has the last row of each. */
export function duplicateFiles(staging: Store): AttemptFiles<null> {
  return new AttemptFiles(FORMATS.duplicates, staging.folder('repeats'));
}

/** The error for a file that an earlier step of this job staged, and that something has since removed. */
export function stagedFileGone(what: string): JobError {
  return new JobError('BadData', `Staged files are gone: ${what}. ${START_AGAIN}`);
}
