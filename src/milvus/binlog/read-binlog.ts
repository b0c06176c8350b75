import { basename, dirname, resolve } from 'node:path';
import type { RecordBatch } from 'apache-arrow';
import { Connections } from '../../config/connections';
import { type Config, configSchema } from '../../config/schema';
import { typeName } from '../../data/columns';
import { JobError } from '../../job/errors';
import { parseWith } from '../../job/parse';
import { openStore } from '../../storage/open';
import type { Store, StoredFile } from '../../storage/store';
import { openBinlogFile } from './file';
import { compareIds } from './segments';

export interface BinlogLocation {
  /** An s3 or directory connection. May be left out where the configuration has only one. */
  connection?: string;
  /** A binlog, or a folder of the binlogs of one field. */
  path: string;
  signal?: AbortSignal;
}

/**
 * The values in a binlog, or in a folder of the binlogs of one field, as Arrow batches with the column `val`. They are
 * as stored, so deleted rows are among them; `readMilvusCollection` gives the live rows.
 */
export function readBinlog(path: string): AsyncIterable<RecordBatch>;
export function readBinlog(config: Pick<Config, 'connections'>, location: BinlogLocation): AsyncIterable<RecordBatch>;
export async function* readBinlog(
  from: string | Pick<Config, 'connections'>,
  location?: BinlogLocation,
): AsyncIterable<RecordBatch> {
  const isLocal = typeof from === 'string';
  const connections = new Connections(
    isLocal
      ? { local: { type: 'directory', path: dirname(resolve(from)) } }
      : parseWith(configSchema.shape.connections, from.connections, "The configuration's `connections`"),
  );
  try {
    const store = openStore(connections, location?.connection, location?.signal ?? new AbortController().signal);
    yield* readAll(store, isLocal ? basename(resolve(from)) : location!.path);
  } finally {
    await connections.close();
  }
}

async function* readAll(root: Store, path: string): AsyncIterable<RecordBatch> {
  const single = await root.stat(path);
  const store = single ? root : root.folder(path);
  const files: StoredFile[] = single ? [single] : [];
  if (!single) for await (const file of store.list()) if (!/(^|\/)[._]/.test(file.key)) files.push(file);
  if (files.length === 0) throw new JobError('BadInput', `There is no binlog at ${store.url()}. Check the path.`);

  let expected: string | undefined;
  for (const file of files.sort((a, b) => compareIds(a.key, b.key))) {
    const { column, batches } = await openBinlogFile(store, file);
    expected ??= typeName(column);
    if (typeName(column) !== expected) {
      throw new JobError(
        'BadInput',
        `${store.url(file.key)} holds ${typeName(column)}, and the files before it ${expected}. Give the folder of one field.`,
      );
    }
    yield* batches;
  }
}
