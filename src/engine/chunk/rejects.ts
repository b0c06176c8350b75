import { JobError } from '../../job/errors';
import type { JobSpec } from '../../job/job';
import type { Reject } from '../../job/report';
import type { Tally } from '../../job/tally';
import { quoteKey, tooManyBadRows } from '../../job/tally';
import type { Store } from '../../storage/store';
import type { JobContext } from '../context';
import { AttemptFiles } from '../staging/attempt-files';

const REJECTS = { kind: 'rejects', version: 1 };

/** The rows that one pass over the chunks rejected. A retry's record replaces the earlier one, so each counts once. */
function rejectFiles(state: Store, folder: string, pass: string): AttemptFiles<Reject[]> {
  return new AttemptFiles(REJECTS, state.folder(`rejects/${folder}/${pass}`));
}

/** For a pass over rows whose rejects another pass records. */
export function ignoreRejects(): void {}

/** The bad rows that one pass finds in one chunk. */
export class RejectLog {
  readonly rows: Reject[] = [];

  constructor(
    private readonly context: JobContext,
    private readonly job: JobSpec,
    private readonly pass: string,
    private readonly chunk: number,
  ) {}

  get tally(): Tally {
    return { rejected: this.rows.length, firstReject: this.rows[0] && describeReject(this.rows[0]) };
  }

  /** Notes bad rows, and stops the job as soon as they alone are too many. */
  readonly add = async (rejects: Reject[]): Promise<void> => {
    for (const reject of rejects) this.rows.push(reject);
    const maxBadRows = this.context.maxBadRows ?? this.job.maxBadRows;
    if (this.rows.length <= maxBadRows) return;
    await this.save();
    throw new JobError('BadRows', tooManyBadRows(this.tally, maxBadRows));
  };

  async save(): Promise<void> {
    const { state, rejects = state, folder, stamp } = this.context;
    const files = rejectFiles(rejects, folder, this.pass);
    // An empty file overrules that of an earlier attempt, whose rows have since been fixed.
    if (this.rows.length > 0 || (await files.latest(this.chunk))) await files.write(this.chunk, stamp, this.rows);
  }
}

/** Makes these the only rejected rows of a follow. */
export async function replaceRejects({ state, folder, stamp }: JobContext, rows: Reject[]): Promise<void> {
  const files = rejectFiles(state, folder, 'follow');
  await files.write(0, stamp, rows);
  await files.prune(0);
}

export async function* readRejects(state: Store, folder: string): AsyncIterable<Reject> {
  const passes = new Set<string>();
  for await (const { key } of state.folder(`rejects/${folder}`).list()) passes.add(key.split('/')[0]!);
  for (const pass of passes) {
    for await (const [, rejects] of rejectFiles(state, folder, pass).each(({ meta }) => meta)) yield* rejects;
  }
}

function describeReject({ key, field, reason }: Reject): string {
  return `In ${key === null ? 'a row without a key' : `the row with key ${quoteKey(key)}`}, "${field}" ${reason}.`;
}
