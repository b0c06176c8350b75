// What the steps of one run of a sync hand to each other.

import type { BundleFormat } from '../../formats/bundle';
import type { Tally } from '../../job/tally';
import type { Delta } from '../../state/ledger';
import type { LedgerFile } from '../../state/ledger/entries';
import { type JobContext, workOf } from '../context';
import { AttemptFiles } from '../staging/attempt-files';
import { PATHS, stagedFileGone } from '../staging/layout';

/** A file of staged rows, and how many. */
export type Slice = [file: string, rows: number];

interface Records {
  /** By chunk. `sightings` is a key file. */
  scans: { slices: Slice[]; sightings: string; tally: Tally };
  /** By bucket. The block file `changes` has a block for each chunk, and one more for the rows that were read by key. */
  changes: { changes: string; changed: number[]; slices: Slice[]; outcomes: string; tally: Tally };
  /** By unit. Its section is the changes. */
  units: { part: string; slices: Slice[] };
  /** By chunk that has changes. `outcomes` is a key file. */
  outcomes: { outcomes: string; intents: string[]; tally: Tally };
  /** By bucket. */
  deltas: { delta: Delta; intents: string[]; tally: Tally };
  compacted: { file?: LedgerFile };
  /** Of an audit, each with a key file: by chunk of the source, by chunk of the collection, and by bucket of the ledgers. */
  expected: { file: string; tally: Tally };
  stored: { file: string; tally: Tally };
  recorded: { file: string };
  /** By bucket. The file has the doubts that a repair adds to the ledger. */
  findings: { file: string; tally: Tally };
}

export class WorkRecords<Meta> extends AttemptFiles<Meta> {
  constructor(
    private readonly context: JobContext,
    private readonly kind: string,
  ) {
    super(formatOf(kind), workOf(context).folder(PATHS.syncRecords(kind)));
  }

  /** Gives the record of an earlier attempt if there is one, and otherwise makes it. */
  async once(index: number, make: () => Promise<Meta>): Promise<Meta> {
    const done = await this.latest(index);
    if (done) return done.meta;
    const meta = await make();
    await this.write(index, this.context.stamp, meta);
    return meta;
  }

  async get(index: number) {
    const record = await this.latest(index);
    if (!record) throw stagedFileGone(`some of the sync's ${this.kind}`);
    return record;
  }

  /** A missing record would make its keys look as if they had left the source, or had been written. */
  async all(count: number): Promise<Meta[]> {
    const all: Meta[] = [];
    for await (const [, meta] of this.each(({ meta }) => meta)) all.push(meta);
    if (all.length < count) throw stagedFileGone(`some of the sync's ${this.kind}`);
    return all.slice(0, count);
  }
}

export function records<Kind extends keyof Records>(context: JobContext, kind: Kind): WorkRecords<Records[Kind]> {
  return new WorkRecords(context, kind);
}

export function formatOf(kind: string): BundleFormat {
  return { kind, version: 2 };
}

/** Gives the file's key. No other attempt writes it. */
export async function writeWork(context: JobContext, name: string, content: Uint8Array): Promise<string> {
  const key = PATHS.syncFile(name, context.stamp);
  await workOf(context).write(key, content);
  return key;
}
