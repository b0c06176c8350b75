// What a job that has stopped tells of its data, and of how to continue.

import { workflowInfo } from '@temporalio/workflow';
import type { FailureDetails } from '../job/errors';
import { APPEND_THE_REST, START_AGAIN } from '../job/errors';
import { plural } from '../util/plural';
import { shellWord } from '../util/shell-word';
import type { Run } from './run';

export type Advice = (run: Run, cause: string, kind?: string | null) => { state: string; nextStep?: string };

export const adviceForJob: Advice = (run, cause, kind) => ({
  state: stateOfData(run),
  nextStep: nextStep(run, cause, kind),
});

/** The remedy that a cause and its advice give in words, for a program. */
export function nextStepIn(cause: string, advice: string | undefined): FailureDetails['nextStep'] {
  const remedy = advice ?? cause;
  if (remedy.includes(APPEND_THE_REST)) return 'appendTheRest';
  return advice && !advice.includes(START_AGAIN) ? 'resume' : 'restart';
}

export function resumeCommand(): string {
  return `temporal-milvus resume ${shellWord(workflowInfo().workflowId)}`;
}

function stateOfData({ state, summary }: Run): string {
  if (!state.results.prepare) return state.isResumed ? 'Nothing more was written.' : 'Nothing was written.';
  const partly = state.results.move || summary.imports ? '' : ', and perhaps part of the chunks under way';
  const where = summary.isHidden ? ', where readers do not see them' : '';
  return `Written so far${where}: ${plural(state.tally.written ?? 0, 'row')}${partly}.`;
}

function nextStep(run: Run, cause: string, kind?: string | null): string | undefined {
  const resume = resumeCommand();
  if (kind === 'BadRows') return afterBadRows(run, resume);
  if (!run.state.plan || cause.includes(START_AGAIN) || cause.includes(APPEND_THE_REST)) return undefined;
  return `To continue from there, run \`${resume}\`.`;
}

function afterBadRows({ state, summary }: Run, resume: string): string {
  const { maxBadRows } = state.limits!;
  // Finished chunks keep their rejected rows, and staged rows stay as they were read.
  const canResume = summary.rereadsSource && (state.tally.rejected ?? 0) <= maxBadRows;
  const again = summary.appends && state.results.prepare ? APPEND_THE_REST : START_AGAIN;
  const fix = canResume ? `Fix the source, then run \`${resume}\`.` : `Fix the source. ${again}`;
  const higher = Math.max(100, 10 * maxBadRows, 10 * (state.tally.rejected ?? 0));
  return `${fix} Or set such rows aside, as \`maxBadRows\` does: \`${resume} --max-bad-rows ${higher}\`.`;
}
