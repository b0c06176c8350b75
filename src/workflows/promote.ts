import { ApplicationFailure, CancellationScope } from '@temporalio/workflow';
import type { EvaluateInput, Evaluation, PromoteInput, Promotion } from '../job/evaluation';
import { shellWord } from '../util/shell-word';
import { act } from './activities';
import { type Advice, resumeCommand } from './advice';
import { type ContinueAsNewState, Run } from './run';
import { cleanUp } from './steps';
import { sync } from './sync';
import { removeStaging } from './tidy';
import { toTheEnd } from './to-the-end';

export async function runPromotion(input: PromoteInput, handover?: unknown): Promise<Promotion> {
  const run = new Run(input, handover as ContinueAsNewState | undefined);
  const promotion = await toTheEnd(run, { steps: () => promote(run, input), advice: adviceForPromotion(input) });
  return { ...promotion, seconds: run.timings.seconds };
}

export async function runEvaluation(input: EvaluateInput, handover?: unknown): Promise<Evaluation> {
  const run = new Run(input, handover as ContinueAsNewState | undefined);
  async function steps() {
    await run.step('waiting', 'check', async () => run.begin(await act('Check').checkComparison(input, false)));
    return run.step('verify', 'evaluate', () => act('Evaluate').evaluate(run.ref, input, true));
  }
  return toTheEnd(run, { steps, advice: () => ({ state: 'An evaluation writes nothing.' }) });
}

async function promote(run: Run, input: PromoteInput): Promise<Omit<Promotion, 'seconds'>> {
  await run.step('waiting', 'check', async () => run.begin(await act('Check').checkComparison(input, true)));
  // In this order, so that the live sync goes on for as long as a rebuild is waited for.
  await run.step('waiting', 'lock candidate', () => act('Lock the candidate').lockAlias(run.ref, input, true));
  await run.step('waiting', 'lock', () => act('Lock the alias').lockAlias(run.ref, input, false));

  const plan = await run.plan('plan', 'plan', () => act('Plan the catch-up').planPromotion(run.ref, input));
  const check = await sync(run, plan);
  const catchUp = await run.step('finish', 'publish', () =>
    act('Report').publishTarget(run.ref, run.state.tally, check),
  );
  const evaluation = await run.step('verify', 'gate', () => applyGate(run, input, catchUp.collection));

  const previous = await run.step('finish', 'move alias', () => {
    run.state.results['moving alias'] = { value: true };
    return CancellationScope.nonCancellable(() => act('Move the alias').moveAlias(run.ref));
  });
  const warnings = [...catchUp.warnings, ...(evaluation?.warnings ?? [])];
  return cleanUp(run, {
    alias: input.collection,
    collection: catchUp.collection,
    previous,
    catchUp,
    evaluation,
    warnings,
  });
}

async function applyGate(run: Run, input: PromoteInput, candidate: string): Promise<Evaluation | undefined> {
  const { minOverlap, adopt: _, ...comparison } = input;
  const { hasLive } = await act('Check the candidate').checkCandidate(run.ref);
  if (!hasLive || (minOverlap === undefined && !input.queries)) return undefined;
  const evaluation = await act('Evaluate').evaluate(run.ref, { ...comparison, against: candidate }, false);
  if (evaluation.overlap! >= (minOverlap ?? 0)) return evaluation;

  await removeStaging(run);
  throw ApplicationFailure.nonRetryable(
    `The gate failed: "${candidate}" has an overlap of ${evaluation.overlap!.toFixed(3)} with the live collection, ` +
      `and needs ${minOverlap}. \`temporal-milvus evaluate ${shellWord(input.collection)}\`${input.queries ? ', with the same `--queries`,' : ''} shows what has changed. Then ` +
      `promote with a lower \`--min-overlap\`, rebuild with another job, or run \`temporal-milvus clean ${candidate}\`.`,
    'GateFailed',
  );
}

function adviceForPromotion(input: PromoteInput): Advice {
  const again = `To try again, run \`${resumeCommand()}\`.`;
  return ({ state }, _cause, kind) =>
    state.results['moving alias']
      ? {
          state: `The alias may have moved: \`temporal-milvus status ${shellWord(input.collection)}\` shows it.`,
          nextStep: again,
        }
      : {
          state: 'The live collection is as it was.',
          nextStep: kind === 'GateFailed' || kind === 'BadInput' ? undefined : again,
        };
}
