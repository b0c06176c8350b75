import type { SinkSpec } from '../job/sinks';
import { filesSink } from './files';
import { milvusSink } from './milvus/index';
import type { CollectionSink, Sink, SinkContext } from './sink';

export function openSink(spec: SinkSpec, context: SinkContext): Sink {
  return spec.type === 'milvus' ? milvusSink(spec, context) : filesSink(spec, context);
}

/** For the steps that only a job into a collection has. */
export function openCollection(spec: SinkSpec, context: SinkContext): CollectionSink {
  if (spec.type !== 'milvus') throw new RangeError(`A ${spec.type} sink has no collection`);
  return milvusSink(spec, context);
}
