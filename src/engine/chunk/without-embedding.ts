import type { RecordBatch } from 'apache-arrow';
import { vectorData, withColumn } from '../../data/batches';
import type { Column } from '../../data/columns';
import type { Route } from '../plan/plan';
import type { Pipeline } from './pipeline';

/** Whether this job makes the column from a text, as opposed to finding it so made in a source collection. */
export function isEmbedded({ steps }: Route, { encoder }: Column): boolean {
  const first = JSON.stringify(encoder?.[0]?.spec);
  return steps.some(({ spec }) => spec.type === 'embed' && JSON.stringify(spec) === first);
}

/** Runs the steps from `start` on, of which none adds rows, with zeros in place of every vector that comes from a text. */
export async function withoutEmbedding(pipeline: Pipeline, batch: RecordBatch, start: number): Promise<RecordBatch> {
  const { route } = pipeline;
  for (const [position, { makes, output }] of route.steps.entries()) {
    if (position < start || batch.numRows === 0) continue;
    const made = output.columns.find(({ name }) => name === makes?.to);
    batch =
      made && isEmbedded(route, made)
        ? withColumn(batch, made.name, vectorData(made, new Float32Array(batch.numRows * made.dim!)))
        : await pipeline.transformWhole(batch, position, position + 1);
  }
  return batch;
}
