import { SingleBar } from 'cli-progress';
import type { Phase, Progress } from '../job/report';
import { cell, duration, number } from './format';
import { harmless, tell } from './output';

export const PHASE_TITLES: Record<Phase, string> = {
  waiting: 'Waiting',
  plan: 'Planning',
  fit: 'Fitting',
  compare: 'Comparing',
  move: 'Moving',
  index: 'Indexing',
  verify: 'Verifying',
  finish: 'Finishing',
  follow: 'Following',
  done: 'Done',
};

const RATE_WINDOW_MS = 60_000;
const PLAIN_LINE_EVERY_MS = 5000;

/** Rows a second over the last minute of the current step. */
export class Speedometer {
  private samples: { phase: Phase; rows: number; at: number }[] = [];

  measure({ phase, rowsDone: rows, paused }: Progress, at: number): number | undefined {
    const last = this.samples.at(-1);
    if (paused || phase !== last?.phase || rows < last.rows) this.samples = [];
    this.samples.push({ phase, rows, at });
    while (at - (this.samples[1]?.at ?? at) > RATE_WINDOW_MS) this.samples.shift();
    const first = this.samples[0]!;
    return rows > first.rows && at > first.at ? ((rows - first.rows) * 1000) / (at - first.at) : undefined;
  }
}

/** All that is known of the current phase, other than its name. */
export function describeProgress(progress: Progress, rate?: number): string {
  const { rows, rowsDone, chunks, rejected, paused, rowsPerSecond, note, follow, lagSeconds } = progress;
  const parts = [
    follow && !follow.sync && `${number(progress.written)} written, ${number(progress.deleted)} deleted`,
    lagSeconds !== undefined && `${duration(lagSeconds)} behind`,
    chunks > 0 && `${number(rowsDone)} of ${number(rows)} rows`,
    rate && `${rate < 10 ? rate.toFixed(1) : number(rate)} rows/s`,
    rate && rows > rowsDone && `${duration((rows - rowsDone) / rate)} left`,
    rejected > 0 && `${number(rejected)} rejected`,
    rowsPerSecond && `limited to ${rowsPerSecond} rows/s`,
    paused && 'paused',
    follow?.sync && `syncing because ${follow.sync.why}`,
    note,
  ];
  return parts.filter(Boolean).join(', ');
}

export function describeRetry({ retrying, isWaiting }: Progress): string | undefined {
  return retrying && (isWaiting ? retrying : `Retrying: ${retrying}`);
}

/** A bar on a terminal, and elsewhere a plain line now and then. The cause of a retry gets a line that stays. */
export class ProgressDisplay {
  private readonly speedometer = new Speedometer();
  private bar?: SingleBar;
  private last = { state: '', line: '', at: 0 };
  private cause?: string;

  show(progress: Progress): void {
    const { phase, chunks, rows, rowsDone, paused } = progress;
    const now = Date.now();
    const title = PHASE_TITLES[phase].padEnd(9);
    const details = describeProgress(progress, this.speedometer.measure(progress, now));

    const cause = describeRetry(progress);
    if (cause && cause !== this.cause) this.say(cause);
    this.cause = cause;

    if (process.stderr.isTTY) {
      const text = harmless([details, cause && cell(cause)].filter(Boolean).join(', '));
      this.bar ??= startBar();
      this.bar.update(chunks > 0 && rows > 0 ? rowsDone / rows : 0, { title, text });
      return;
    }
    const next = { state: `${phase} ${paused}`, line: `${title} ${details}`.trim(), at: now };
    const isDue = now - this.last.at >= PLAIN_LINE_EVERY_MS && next.line !== this.last.line;
    if (next.state === this.last.state && !isDue) return;
    tell(next.line);
    this.last = next;
  }

  say(text: string): void {
    this.clear();
    tell(text);
  }

  clear(): void {
    this.bar?.stop();
    this.bar = undefined;
  }
}

function startBar(): SingleBar {
  const bar = new SingleBar({
    format: '{title} {bar} {text}',
    barsize: 20,
    barCompleteChar: '█',
    barIncompleteChar: '░',
    clearOnComplete: true,
    // Leaves the terminal's own setting alone, and cuts the line to fit.
    linewrap: true,
  });
  bar.start(1, 0, { title: ''.padEnd(9), text: '' });
  return bar;
}
