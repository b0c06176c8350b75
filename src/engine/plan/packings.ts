// The sink's `packed` describes a column of the source, which a transform may read before the sink does.

import type { RecordBatch } from 'apache-arrow';
import { type Column, matchColumn, type Shape } from '../../data/columns';
import { asPacked } from '../../data/infer';
import type { SinkSpec } from '../../job/sinks';

export function withPackings(sink: SinkSpec, columns: Column[], sample: RecordBatch): Column[] {
  const settings = sink.type === 'milvus' ? Object.entries(sink.schema ?? {}) : [];
  return columns.map((column) => {
    const packed = settings.find(([name]) => matchColumn(columns, name) === column)?.[1].packed;
    return packed ? asPacked(column, packed, sample) : column;
  });
}

/** The sink without the `packed` of columns that never reach it. */
export function withoutSpentPackings(sink: SinkSpec, input: Shape, output: Shape): SinkSpec {
  if (sink.type !== 'milvus' || !sink.schema) return sink;
  const isSpent = (name: string) => matchColumn(input.columns, name)?.packed && !matchColumn(output.columns, name);
  return { ...sink, schema: Object.fromEntries(Object.entries(sink.schema).filter(([name]) => !isSpent(name))) };
}
