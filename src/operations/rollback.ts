import { readOnlyContext } from '../engine/context';
import type { WorkerEnvironment } from '../engine/environment';
import { openMilvus } from '../milvus/client';
import { rollBack } from '../sinks/milvus/versions';

/** Points an alias back at the collection before its last `replace`. A second rollback undoes the first. */
export function rollback(
  environment: WorkerEnvironment,
  target: { collection: string; connection?: string; database?: string },
) {
  const { signal, state } = readOnlyContext(environment);
  return rollBack(openMilvus(environment.connections, target, signal), state, target.collection);
}
