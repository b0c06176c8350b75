import { createHash } from 'node:crypto';
import type { Column } from '../../data/columns';
import type { StoredFile } from '../../storage/store';
import type { SyncRequest, SyncScope } from '../source';

export interface Mark {
  /** The version of each file, by a hash of its key, which may be long. */
  files: Record<string, string>;
  /** The files of one sync need not show every column, nor its widest type. */
  columns: Column[];
}

export interface Changes {
  /** What must be read. */
  files: StoredFile[];
  scope: SyncScope;
  /** The columns of earlier syncs that still stand. */
  earlier: Column[];
}

const idOf = ({ key }: StoredFile) => createHash('sha1').update(key).digest('base64url').slice(0, 16);

export function versionsOf(files: StoredFile[]): Mark['files'] {
  return Object.fromEntries(files.map((file) => [idOf(file), file.version]));
}

export function changesIn(files: StoredFile[], sync?: SyncRequest): Changes {
  const since = sync?.since as Mark | undefined;
  if (!since) return { files, scope: 'all', earlier: [] };
  const seen = Object.keys(since.files).length;
  const fresh = files.filter((file) => since.files[idOf(file)] !== file.version);
  const changed = fresh.filter((file) => idOf(file) in since.files).length;
  // Once every file has been written anew, a column that none has is really gone.
  const earlier = changed > 0 && changed === seen ? [] : since.columns;
  const mayHaveLostRows = files.length - fresh.length < seen;
  return sync!.deletes && mayHaveLostRows
    ? { files, scope: 'all', earlier }
    : { files: fresh, scope: 'changes', earlier };
}
