import { setMaxListeners } from 'node:events';
import type { Connections } from '../config/connections';
import { DirectoryStore } from './directory';
import { S3Store } from './s3';
import { openS3Client } from './s3-client';
import type { Store } from './store';

/** The store of the s3 or directory connection called `name`. Once `signal` aborts, its calls throw the reason. */
export function openStore(connections: Connections, name: string | undefined, signal: AbortSignal): Store {
  const connection = connections.find(name, 's3', 'directory');
  if (connection.type === 'directory') return new DirectoryStore(connection.path, signal);
  // Each request in flight listens to the signal.
  setMaxListeners(0, signal);
  const client = connections.client(`s3:${connection.name}`, () => openS3Client(connection));
  return new S3Store(client, connection, signal).folder(connection.prefix ?? '');
}
