import { randomUUID } from 'node:crypto';
import { PassThrough } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type { RecordBatch } from 'apache-arrow';
import { sliceRows } from '../data/batches';
import type { PlanSummary, SummaryRange } from '../job/run';
import type { Tally } from '../job/tally';
import { addTallies } from '../job/tally';
import type { Summaries } from '../transforms/transform';
import { ChunkPass } from './chunk/chunk-pass';
import { ignoreRejects, RejectLog } from './chunk/rejects';
import { stageRows } from './chunk/staged-rows';
import type { JobContext } from './context';
import { planRest } from './plan/build';
import { fanOutOf, type Plan, stepToLearn } from './plan/plan';
import { savePlan } from './plan/store';
import { metricOf, modelsOf, transformOf } from './plan/transforms';
import type { AttemptFiles } from './staging/attempt-files';
import { copyFiles, PATHS, stagedFileGone, summaryFiles } from './staging/layout';

/** The starts of fewer chunks would show too little of a source that is sorted. */
const MIN_CHUNKS_TO_SAMPLE = 8;

function learning(context: JobContext, plan: Plan) {
  const position = stepToLearn(plan)!;
  const step = plan.steps[position]!;
  const learner = transformOf(context, step, metricOf(plan.job)).learner!;
  const { sampleRows = Number.POSITIVE_INFINITY } = learner;
  const isSampled = plan.chunks >= MIN_CHUNKS_TO_SAMPLE && sampleRows < plan.source.rows * fanOutOf(plan.steps);
  const readsTwice = !isSampled && position < (plan.readsTwiceBefore ?? 0);
  return {
    position,
    step,
    learner,
    summaries: summaryFiles(context.staging, position),
    rowsAChunk: isSampled ? Math.ceil(sampleRows / plan.chunks) : Number.POSITIVE_INFINITY,
    // A sync has staged its chunks already, and a sample leaves most of the source still to be read.
    stagesRows: !plan.sync && !isSampled && !readsTwice,
    readsTwice,
  };
}

/** Summarises a chunk for the next step that learns. Rows that are costly to get again are staged as they pass. */
export async function summariseChunk(context: JobContext, plan: Plan, chunk: number): Promise<Tally> {
  const { position, step, learner, summaries, rowsAChunk, stagesRows, readsTwice } = learning(context, plan);
  const done = await summaries.latest(chunk);
  if (done) return done.meta;

  const summarise = (batches: AsyncIterable<RecordBatch>) => learner.summarise(step.input, step.settings, batches);
  if (!stagesRows) {
    // The rows are counted when they are written.
    const pass = new ChunkPass(context, plan, chunk, ignoreRejects);
    pass.isReadAgain = readsTwice;
    pass.keepsNoRows = true;
    const summary = await summarise(firstRows(pass.rowsAt(position), rowsAChunk));
    const tally = { rows: pass.pipeline.tally.rows };
    await summaries.write(chunk, context.stamp, tally, [summary]);
    return tally;
  }

  const rejects = new RejectLog(context, plan.job, `fit-${position}`, chunk);
  const pass = new ChunkPass(context, plan, chunk, rejects.add);
  const [summary, rows] = await feedBoth(pass.rowsAt(position), summarise, (batches) =>
    stageRows(context, position, chunk, batches),
  );
  await rejects.save();
  const tally = addTallies(pass.pipeline.tally, rejects.tally);
  await copyFiles(context.staging, position).write(chunk, context.stamp, { rows, tally });
  await summaries.write(chunk, context.stamp, tally, [summary]);
  return tally;
}

/** What the passes that learned the plan's models counted. A resumed job does not repeat them. */
export async function tallyOfLearning(context: JobContext, { copiedAt, sync }: Plan): Promise<Tally | undefined> {
  if (sync || copiedAt === undefined) return undefined;
  let tally: Tally = {};
  for (let position = 0; position <= copiedAt; position++) {
    for await (const [, counted] of copyFiles(context.staging, position).each(({ meta }) => meta.tally)) {
      tally = addTallies(tally, counted);
    }
  }
  return tally;
}

function readerOf(summaries: AttemptFiles<Tally>, { first, count }: SummaryRange): Omit<Summaries, 'onProgress'> {
  async function read(index: number) {
    const summary = await summaries.latest(first + index);
    if (summary) return summary.section(0);
    throw stagedFileGone(`summary ${first + index + 1}`);
  }
  return { count, read };
}

/** Makes one summary of several, so that no worker has to read them all. */
export async function mergeSummaries(context: JobContext, plan: Plan, from: SummaryRange, to: number): Promise<Tally> {
  const { step, learner, summaries } = learning(context, plan);
  if (await summaries.latest(to)) return {};
  const merged = await learner.merge!(step.settings, { ...readerOf(summaries, from), onProgress: context.progress });
  await summaries.write(to, context.stamp, {}, [merged]);
  return {};
}

/** Makes the model of the summaries, and plans again with it. */
export async function learnModel(context: JobContext, plan: Plan, from?: SummaryRange): Promise<PlanSummary> {
  const { position, step, learner, summaries, stagesRows } = learning(context, plan);
  const reader = readerOf(summaries, from ?? { first: 0, count: plan.chunks });
  const onProgress = (share: number) => {
    context.progress(share);
    context.notify(`Learning the model: ${Math.floor(share * 100)}%`);
  };
  const checkpoints = context.staging.folder(PATHS.checkpoints(position));
  const file = await learner.learn(step.settings, { ...reader, onProgress }, checkpoints);

  const model = `models/${randomUUID()}`;
  await context.state.write(model, file);
  const models = { ...modelsOf(plan.steps), [step.learns!.purpose]: model };
  const { steps, sink } = await planRest(context, plan, models, plan.sink.isHidden);
  return savePlan(context, { ...plan, steps, sink, ...(stagesRows && { copiedAt: position }) });
}

async function* firstRows(batches: AsyncIterable<RecordBatch>, count: number): AsyncIterable<RecordBatch> {
  let left = count;
  for await (const batch of batches) {
    yield batch.numRows > left ? sliceRows(batch, 0, left) : batch;
    left -= batch.numRows;
    if (left <= 0) return;
  }
}

/** Gives the same batches to two consumers, at the pace of the slower. */
async function feedBoth<First, Second>(
  batches: AsyncIterable<RecordBatch>,
  first: (batches: AsyncIterable<RecordBatch>) => Promise<First>,
  second: (batches: AsyncIterable<RecordBatch>) => Promise<Second>,
): Promise<[First, Second]> {
  const branches = [0, 1].map(() => new PassThrough({ objectMode: true, highWaterMark: 1 })) as [
    PassThrough,
    PassThrough,
  ];
  const trunk = new PassThrough({ objectMode: true, highWaterMark: 1 });
  for (const branch of branches) trunk.pipe(branch);
  try {
    const [one, two] = await Promise.all([first(branches[0]), second(branches[1]), pipeline(batches, trunk)]);
    return [one, two];
  } finally {
    for (const stream of [trunk, ...branches]) stream.destroy();
  }
}
