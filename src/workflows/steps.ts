// Steps that several kinds of job share.

import { CancellationScope } from '@temporalio/workflow';
import type { Phase } from '../job/report';
import type { Check, JobRef, JobRequest, SummaryRange } from '../job/run';
import type { Tally } from '../job/tally';
import { act } from './activities';
import { importChunk } from './import-chunk';
import type { Run } from './run';
import { removeStaging } from './tidy';

const SUMMARIES_A_MERGE = 32;

export async function checkAndLock(run: Run, request: JobRequest): Promise<void> {
  await run.step('waiting', 'check', async () => run.begin(await act('Check the job').checkJob(request)));
  await run.step('waiting', 'lock', () => act('Lock the target').lockTarget(run.ref, request));
}

/** `toLearn` is the first step that needs a model. */
export async function learnModels(run: Run, toLearn: number | undefined): Promise<void> {
  while (toLearn !== undefined) {
    await run.forEach('fit', `summarise ${toLearn}`, run.summary.chunks, (ref, n) =>
      act(`Summarise chunk ${n + 1}`).summariseChunk(ref, n),
    );
    const merged = await mergeSummaries(run, toLearn);
    const learn = () => act('Learn the model').learnModel(run.ref, merged);
    ({ toLearn } = await run.plan('fit', `learn ${toLearn}`, learn));
  }
}

/** Merges them as a tree, until few are left. */
async function mergeSummaries(run: Run, position: number): Promise<SummaryRange> {
  let level = { first: 0, count: run.summary.chunks };
  // After a continue-as-new, the summary of the plan may be that for a later model.
  if (run.state.results[`learn ${position}`] || !run.summary.canMerge) return level;
  while (level.count > SUMMARIES_A_MERGE) {
    const { first, count } = level;
    level = { first: first + count, count: Math.ceil(count / SUMMARIES_A_MERGE) };
    await run.forEach('fit', `merge ${position} ${first}`, level.count, (ref, n) => {
      const skipped = n * SUMMARIES_A_MERGE;
      const from = { first: first + skipped, count: Math.min(SUMMARIES_A_MERGE, count - skipped) };
      return act('Merge summaries').mergeSummaries(ref, from, first + count + n);
    });
  }
  return level;
}

export function prepare(run: Run) {
  return run.plan('move', 'prepare', () => act('Prepare the target').prepareTarget(run.ref));
}

export function writeChunks(run: Run, count: number): Promise<void> {
  return run.forEach('move', 'move', count, (ref, n) => writeChunk(run, ref, n));
}

function writeChunk(run: Run, given: JobRef, chunk: number): Promise<Tally> {
  const { imports, lastChunk = -1, concurrency } = run.summary;
  // Chunks start in order, so few beyond the last receipt can have been begun before the job stopped.
  const mayBeBegun = run.state.isResumed && chunk <= lastChunk + Math.max(concurrency, run.concurrency);
  const ref = mayBeBegun ? { ...given, again: true } : given;
  return imports ? importChunk(ref, chunk) : act(`Write chunk ${chunk + 1}`).writeChunk(ref, chunk);
}

export function indexAndLoad(run: Run): Promise<Check> {
  const [phase, summary]: [Phase, string] = run.summary.writesFiles
    ? ['verify', 'Count the rows']
    : ['index', 'Index and load'];
  return run.step(phase, 'index', () => act(summary).completeTarget(run.ref, run.state.tally));
}

export async function publish(run: Run, check?: Check) {
  // Once readers may see the result, it is too late to cancel.
  const report = await run.step('finish', 'publish', () =>
    CancellationScope.nonCancellable(() => act('Publish').publishTarget(run.ref, run.state.tally, check)),
  );
  return cleanUp(run, report);
}

export async function cleanUp<Result extends { warnings: string[] }>(run: Run, result: Result): Promise<Result> {
  if (!(await removeStaging(run)))
    result.warnings.push('Some staged files could not be removed. Run `temporal-milvus clean`.');
  return result;
}
