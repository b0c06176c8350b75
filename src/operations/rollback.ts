import { lookingContext } from '../engine/context';
import type { Site } from '../engine/environment';
import { openMilvus } from '../milvus/client';
import { rollBack } from '../sinks/milvus/versions';

/** Points an alias back at the collection before its last `replace`. A second rollback undoes the first. */
export function rollback(site: Site, target: { collection: string; connection?: string; database?: string }) {
  const { signal, state } = lookingContext(site);
  return rollBack(openMilvus(site.connections, target, signal), state, target.collection);
}
