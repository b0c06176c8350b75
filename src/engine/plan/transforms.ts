import type { RecordBatch } from 'apache-arrow';
import { LRUCache } from 'lru-cache';
import { type EncoderStep, matchColumn, type Shape } from '../../data/columns';
import type { JobSpec } from '../../job/job';
import { encoderIdentity } from '../../state/collection';
import type { Store } from '../../storage/store';
import { openTransform } from '../../transforms/index';
import type { Apply, Transform } from '../../transforms/transform';
import { digest } from '../../util/digest';
import type { JobContext } from '../context';
import { PATHS } from '../staging/layout';
import type { Plan, Step } from './plan';

const decodedModels = new LRUCache<string, object>({ max: 4 });

/** The transform of a step, with its model if it has learned one. */
export function transformOf(
  context: JobContext,
  { spec, model }: Omit<EncoderStep, 'settings'>,
  metric?: string,
): Transform {
  const { environment, state } = context;
  async function loadModel<Model extends object>(decode: (file: Uint8Array) => Model): Promise<Model> {
    // The file is read anew by each attempt that finds none, since a read dies with the attempt that began it.
    if (!decodedModels.has(model!)) {
      const file = await state.read(model!);
      if (!decodedModels.has(model!)) decodedModels.set(model!, decode(file));
    }
    return decodedModels.get(model!) as Model;
  }
  return openTransform(spec, {
    ...context,
    metric,
    functions: environment.functions,
    loadModel: model ? loadModel : undefined,
  });
}

/** Gives the function that runs a step. All attempts at the same rows share `scratch`. */
export function openStep(context: JobContext, plan: Plan, position: number, scratch: Store): Promise<Apply> {
  const { spec, learns, input, settings } = plan.steps[position]!;
  const job = context.staging.folder(PATHS.stepScratch(plan.scratch, position));
  return transformOf(context, { spec, model: learns?.model }, metricOf(plan.job)).open(input, settings, {
    job,
    chunk: scratch,
  });
}

export function metricOf({ sink }: JobSpec): string | undefined {
  if (sink.type !== 'milvus') return undefined;
  const declared = [...Object.values(sink.indexes ?? {}).flat(), sink.index];
  const metrics = declared.map((index) =>
    typeof index === 'object' && !index.index_type.startsWith('SPARSE') ? index.metric_type : undefined,
  );
  return metrics.find(Boolean) ?? sink.metric;
}

/** Checks each transform against the one before, and gives the sample as it is before each and after the last. */
export async function planSteps(
  context: JobContext,
  job: JobSpec,
  input: Shape,
  sample: RecordBatch,
  models: Record<string, string>,
) {
  const steps: Step[] = [];
  const samples = [sample];
  for (const [position, spec] of job.transforms.entries()) {
    const shape = steps.at(-1)?.output ?? input;
    const madeBy = (name?: string) => (name === undefined ? [] : (matchColumn(shape.columns, name)?.encoder ?? []));
    const purpose = purposeOf(spec, madeBy('field' in spec ? spec.field : undefined));
    const model = transformOf(context, { spec }).learner ? models[purpose] : undefined;
    const transform = transformOf(context, { spec, model }, metricOf(job));

    const {
      sample: next,
      output,
      ...planned
    } = await transform.plan(shape, samples.at(-1)!, job.transforms.slice(position + 1));
    const encoder = [...madeBy(planned.makes?.from), { spec, settings: planned.settings, model }];
    const columns = output.columns.map((column) =>
      column.name === planned.makes?.to ? { ...column, encoder } : column,
    );
    steps.push({
      ...planned,
      spec,
      input: shape,
      output: { ...output, columns },
      learns: transform.learner && { purpose, model, canMerge: transform.learner.merge !== undefined },
    });
    samples.push(next);
  }
  return { steps, samples };
}

export function modelsOf(steps: Step[]): Record<string, string> {
  return Object.fromEntries(steps.flatMap(({ learns }) => (learns?.model ? [[learns.purpose, learns.model]] : [])));
}

/** Names a model by its settings, the column that it makes, and how its input was made: not by the rows. */
function purposeOf(spec: Step['spec'], upstream: EncoderStep[]): string {
  const makes = ('to' in spec ? spec.to : undefined) ?? ('field' in spec ? spec.field : '');
  return digest([makes, encoderIdentity([...upstream, { spec, settings: null }])]);
}
