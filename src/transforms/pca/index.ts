import type { RecordBatch } from 'apache-arrow';
import type { Column, Shape } from '../../data/columns';
import { JobError } from '../../job/errors';
import type { TransformSpec } from '../../job/transforms';
import { project, truncateRows } from '../../kernels/project';
import { METRICS, type Metric } from '../../kernels/recall';
import { runInThread } from '../../kernels/threads';
import type { Transform, TransformContext } from '../transform';
import { queryVector, VectorStep } from '../vector-step';
import type { fit } from './fit';
import { type PcaModel, packModel, unpackModel } from './model';
import { mergeSummaries, packSummary, summarise } from './summary';

const USER = 'The pca transform';
/** Memory grows with the square of the dimension, and time with the cube. */
const MAX_INPUT_DIM = 8192;
/** Up to this many multiplications, handing the work to a thread costs more than doing it. */
const SMALL_WORK = 2 ** 25;
/** Merging is this share of learning's progress, and the eigenvectors the rest. */
const MERGE_SHARE = 0.5;

interface Settings {
  inputDim: number;
  metric: Metric;
}

export function pcaTransform(spec: TransformSpec<'pca'>, context: TransformContext): Transform<Settings> {
  const { field, center } = spec;
  const { signal } = context;
  const stepFor = (input: Shape, sample?: RecordBatch) => new VectorStep(USER, input, spec, sample);

  async function loadModel(inputDim: number): Promise<PcaModel> {
    const model = await context.loadModel!(unpackModel);
    if (model.mean.length === inputDim) return model;
    throw new JobError(
      'BadData',
      `${USER} learned its model from vectors of ${model.mean.length} dimensions, but "${field}" now has ${inputDim}. ` +
        'Run the job with `mode: replace` to learn a new one.',
    );
  }

  function reduce({ components, mean, dim }: PcaModel, values: Float32Array): Float32Array | Promise<Float32Array> {
    const projection = { inputDim: mean.length, components, mean: center ? mean : undefined };
    if (values.length * dim <= SMALL_WORK) return project({ ...projection, values });
    const copy = values.slice();
    const options = { transfer: [copy.buffer], signal };
    return runInThread<typeof project>('kernels/project', 'project', { ...projection, values: copy }, options);
  }

  return {
    async plan(input, sample) {
      const step = stepFor(input, sample);
      step.checkFits(spec.dim ?? 1);
      if (step.dim > MAX_INPUT_DIM) {
        throw new JobError(
          'BadInput',
          `${USER} takes up to ${MAX_INPUT_DIM} dimensions, and "${field}" has ${step.dim}. Put a truncate transform first.`,
        );
      }
      const settings = { inputDim: step.dim, metric: metricOf(context.metric, step.source) };

      if (!context.loadModel) {
        const dim = spec.dim ?? step.dim;
        const { batch } = await step.apply(sample, dim, (values) => truncateRows(values, step.dim, dim));
        return { ...step.describe(spec.dim), settings, sample: batch };
      }
      const model = await loadModel(step.dim);
      const { batch } = await step.apply(sample, model.dim, (values) => reduce(model, values));
      const report = { ...qualityOf(model), metric: model.metric, curve: model.curve };
      return { ...step.describe(model.dim), settings, sample: batch, report, warnings: warningsOf(model, spec) };
    },

    learner: {
      sampleRows: spec.sample,

      summarise(input, { inputDim }, batches) {
        return summarise(vectorsOf(batches, stepFor(input)), inputDim, signal);
      },

      async merge({ inputDim }, summaries) {
        const onMerged = (merged: number) => summaries.onProgress(merged / summaries.count);
        return packSummary(await mergeSummaries(summaries, inputDim, onMerged));
      },

      async learn({ inputDim, metric }, summaries) {
        const summary = await mergeSummaries(summaries, inputDim, (merged) =>
          summaries.onProgress((MERGE_SHARE * merged) / summaries.count),
        );
        const { count, scatter } = summary.moments;
        if (count < 2) {
          throw new JobError(
            'BadData',
            `${USER} needs at least 2 vectors to learn from, and "${field}" has ${count}. ` +
              'Check that the source has rows, that no filter removes them, and that their vectors are not null.',
          );
        }
        const request = { ...summary, dim: spec.dim, recall: spec.recall, center, metric };
        const transfer = [scatter.buffer, summary.sample.buffer] as ArrayBuffer[];
        const model = await runInThread<typeof fit>('transforms/pca/fit', 'fit', request, { transfer, signal });
        checkRecall(model, spec);
        summaries.onProgress(1);
        return packModel(model);
      },
    },

    async open(input) {
      const step = stepFor(input);
      const model = await loadModel(step.dim);
      return (batch) => step.apply(batch, model.dim, (values) => reduce(model, values));
    },

    encodeQuery: async ({ inputDim }, query) => reduce(await loadModel(inputDim), queryVector(query, inputDim)),
  };
}

async function* vectorsOf(batches: AsyncIterable<RecordBatch>, step: VectorStep): AsyncIterable<Float32Array> {
  for await (const batch of batches) yield step.read(batch);
}

/** The sink's metric may be one for binary vectors, and then says nothing about this field. */
function metricOf(ofSink: string | undefined, column: Column): Metric {
  const named = [
    ofSink,
    ...(column.milvus?.indexes ?? []).map(({ params }) => params.metric_type?.toUpperCase()),
    column.metric,
  ];
  return named.find((name): name is Metric => METRICS.includes(name as Metric)) ?? 'COSINE';
}

function qualityOf({ curve, dim }: PcaModel) {
  return curve.find((point) => point.dim === dim)!;
}

function checkRecall(model: PcaModel, { recall = 0, center }: TransformSpec<'pca'>): void {
  const reached = qualityOf(model).recall;
  if (reached >= recall) return;
  throw new JobError(
    'BadInput',
    `${USER} cannot reach a recall of ${recall}: all ${model.dim} dimensions give ${reached} under ${model.metric}. ` +
      (center
        ? `Centring changes which vectors are nearest, so leave out \`center\` or lower \`recall\`.`
        : 'Lower `recall`.'),
  );
}

function warningsOf({ rows, dim, mean }: PcaModel, { field, recall }: TransformSpec<'pca'>): string[] {
  if (rows <= dim) {
    return [
      `PCA learned from ${rows} vectors of "${field}", which fix at most ${rows - 1} of its ${dim} components. ` +
        'Other vectors may lose more than the reported recall shows.',
    ];
  }
  const savesNothing = recall !== undefined && dim === mean.length;
  return savesNothing
    ? [`"${field}" needs all its ${dim} dimensions for a recall of ${recall}, so PCA saves nothing.`]
    : [];
}
