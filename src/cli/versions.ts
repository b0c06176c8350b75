import { messageOf } from '../job/errors';
import type { Version } from '../operations/versions';
import { hasConfig } from './config';
import { number, table } from './format';
import type { CollectionOptions } from './options';
import { tell } from './output';

export type FoundVersion = Version & { connection: string };

const PATIENCE_MS = 5000;

/** The collections behind an alias, on every Milvus of the configuration. What cannot be reached is only mentioned. */
export async function findVersions(collection: string, options: CollectionOptions): Promise<FoundVersion[]> {
  if (!hasConfig(options) || !/^\w+$/.test(collection)) return [];
  const unknown = (error: unknown) => {
    tell(`The collections behind "${collection}" could not be listed: ${messageOf(error)}`);
    return [];
  };
  const [{ inEnvironment }, { listVersions }] = [
    await import('./environment.js'),
    await import('../operations/versions.js'),
  ];
  return inEnvironment(options, async (environment) => {
    const servers = environment.connections.all.filter(({ type }) => type === 'milvus' || type === 'zilliz');
    const lists = servers.map(async ({ name: connection }) => {
      const target = { collection, connection, database: options.database };
      const versions = await listVersions(environment, target, AbortSignal.timeout(PATIENCE_MS)).catch(unknown);
      return versions.map((version) => ({ ...version, connection }));
    });
    return (await Promise.all(lists)).flat();
  }).catch(unknown);
}

export function describeVersions(versions: FoundVersion[]): string {
  const rows = versions.map(({ role, name, connection, rows, models }) => [
    role === 'previous' ? 'to roll back to' : role,
    name,
    connection,
    rows === undefined ? 'not loaded' : number(rows),
    Object.values(models).join(', '),
  ]);
  return table([['', 'COLLECTION', 'CONNECTION', 'ROWS', 'MODEL'], ...rows]);
}
