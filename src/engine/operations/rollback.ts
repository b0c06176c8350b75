import { openMilvus } from '../../milvus/client';
import { rollBack } from '../../sinks/milvus/versions';
import { lookingContext } from '../context';
import type { Site } from '../site';

/** Points an alias back at the collection before its last `replace`. A second rollback undoes the first. */
export function rollback(site: Site, target: { collection: string; connection?: string; database?: string }) {
  const { signal, state } = lookingContext(site);
  return rollBack(openMilvus(site.connections, target, signal), state, target.collection);
}
