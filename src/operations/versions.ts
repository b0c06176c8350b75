import { readOnlyContext } from '../engine/context';
import type { WorkerEnvironment } from '../engine/environment';
import { openMilvus } from '../milvus/client';
import { isLoaded } from '../milvus/collections';
import { countRows } from '../milvus/query';
import type { Live } from '../sinks/milvus/inherit';
import { aliasOf } from '../sinks/milvus/names';
import { dropCandidate, versionsOf } from '../sinks/milvus/versions';
import { encoderName } from '../state/collection';

interface Target {
  collection: string;
  connection?: string;
  database?: string;
}

export interface Version {
  role: 'live' | 'candidate' | 'older candidate' | 'previous' | 'retired';
  name: string;
  /** Absent where it is not loaded. */
  rows?: number;
  /** How the vectors of each field were made. */
  models: Record<string, string>;
}

/** The collections behind an alias, or behind the alias that this collection was made for. */
export async function listVersions(
  environment: WorkerEnvironment,
  target: Target,
  abort?: AbortSignal,
): Promise<Version[]> {
  const { signal, state } = readOnlyContext(environment, abort);
  const milvus = openMilvus(environment.connections, target, signal);
  const { live, previous, candidates, retired } = await versionsOf(milvus, state, aliasOf(target.collection));
  const roles: [Version['role'], Live | undefined][] = [
    ['live', live],
    ...candidates.map((each, age): [Version['role'], Live] => [age === 0 ? 'candidate' : 'older candidate', each]),
    ['previous', previous],
    ...retired.map((each): [Version['role'], Live] => ['retired', each]),
  ];
  const versions: Version[] = [];
  for (const [role, collection] of roles) {
    if (!collection) continue;
    const { name, record } = collection;
    const rows = (await isLoaded(milvus, name)) ? await countRows(milvus, name) : undefined;
    const models = Object.entries(record.encoders).map(([field, steps]) => [field, encoderName(steps)]);
    versions.push({ role, name, rows, models: Object.fromEntries(models) });
  }
  return versions;
}

export function removeCandidate(environment: WorkerEnvironment, target: Target): Promise<void> {
  const { signal, state } = readOnlyContext(environment);
  return dropCandidate(openMilvus(environment.connections, target, signal), state, target.collection);
}
