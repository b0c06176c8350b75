import type { RecordBatch } from 'apache-arrow';
import { dropBadRows, vectorData, withColumn } from '../../data/batches';
import { type Column, isVector, type Shape, typeName } from '../../data/columns';
import { JobError } from '../../job/errors';
import type { ModelSpec } from '../../job/models';
import type { TransformSpec } from '../../job/transforms';
import type { Transform, TransformContext } from '../transform';
import { customModel } from './custom';
import type { Model, ModelSettings } from './model';
import { onnxModel } from './onnx';
import { openaiModel } from './openai';
import { textReader } from './texts';
import { word2vecModel } from './word2vec';

export function embedTransform(spec: TransformSpec<'embed'>, context: TransformContext): Transform<ModelSettings> {
  const { from, to } = spec;
  const model = openModel(spec.model, context);
  const { learner } = model;
  const withVectors = (batch: RecordBatch, dim: number, vectors: Float32Array) =>
    withColumn(batch, to, vectorData({ type: 'FloatVector', dim }, vectors));

  return {
    async plan(input, sample) {
      const reader = textReader(from, input.columns);
      const at = positionOfOutput(input, to);
      const { settings, report, warnings } = await model.plan();
      const { dim } = settings;
      const column: Column = { name: to, type: 'FloatVector', nullable: false, dim };
      const kept = dropBadRows(sample, reader.read(sample).bad);
      return {
        output: { ...input, columns: input.columns.toSpliced(at, 1, column) },
        settings,
        sample: withVectors(kept, dim, new Float32Array(kept.numRows * dim).fill(dim ** -0.5)),
        makes: { to },
        reads: reader.reads,
        report: { dim, ...report },
        warnings,
      };
    },

    learner: learner && {
      summarise: (input, _settings, batches) => learner.summarise(textsOf(from, input, batches)),
      learn: learner.learn,
    },

    async open(input, settings, scratch) {
      const reader = textReader(from, input.columns);
      const embed = await model.open(settings, scratch.chunk);
      const { dim, passagePrefix } = settings;
      return async (batch) => {
        const { texts, rows, bad } = reader.read(batch);
        const { vectors, refused, usage } = await embed(
          passagePrefix ? texts.map((text) => passagePrefix + text) : texts,
        );
        for (const [index, reason] of refused) bad.push({ row: rows[index]!, field: reader.reads.join(', '), reason });
        bad.sort((a, b) => a.row - b.row);
        return { batch: withVectors(dropBadRows(batch, bad), dim, vectors), bad, usage };
      };
    },

    async encodeQuery(settings, query) {
      if (typeof query !== 'string' || !/\S/.test(query)) {
        throw new JobError('BadInput', `The vectors in "${to}" were made from text. Give a query that has some text.`);
      }
      const embed = await model.open(settings);
      const { vectors, refused } = await embed([(settings.queryPrefix ?? '') + query]);
      if (refused.size > 0) throw new JobError('BadInput', `The query ${refused.get(0)}.`);
      return vectors;
    },
  };
}

function openModel(spec: ModelSpec, context: TransformContext): Model {
  switch (spec.type) {
    case 'word2vec':
      return word2vecModel(spec, context);
    case 'onnx':
      return onnxModel(spec, context);
    case 'openai':
      return openaiModel(spec, context);
    case 'custom':
      return customModel(spec, context);
  }
}

/** The new column goes last, or takes the place of an older vector of its name. */
function positionOfOutput({ columns }: Shape, to: string): number {
  const taken = columns.find(({ name }) => name === to);
  if (!taken) return columns.length;
  if (isVector(taken) || taken.dim) return columns.indexOf(taken);
  throw new JobError(
    'BadInput',
    `The embed transform would overwrite the ${typeName(taken)} column "${to}". ` +
      'Set `to` to another name, or drop that column first with `select`.',
  );
}

async function* textsOf(from: string, input: Shape, batches: AsyncIterable<RecordBatch>): AsyncIterable<string[]> {
  const reader = textReader(from, input.columns);
  for await (const batch of batches) yield reader.read(batch).texts;
}
