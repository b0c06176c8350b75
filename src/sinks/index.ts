import type { SinkSpec } from '../job/sinks';
import { filesSink } from './files';
import { milvusSink } from './milvus/index';
import type { Sink, SinkContext } from './sink';

export function openSink(spec: SinkSpec, context: SinkContext): Sink {
  return spec.type === 'milvus' ? milvusSink(spec, context) : filesSink(spec, context);
}
