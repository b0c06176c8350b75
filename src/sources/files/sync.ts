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

export function changesIn(listed: StoredFile[], sync?: SyncRequest): Changes {
  // A later run lets a later file's row win, so a run that reads them all must do the same.
  const files = sync ? listed.toSorted((a, b) => a.modifiedMs - b.modifiedMs) : listed;
  const last = sync?.lastMark as Mark | undefined;
  if (!last) return { files, scope: 'all', earlier: [] };
  const seen = Object.keys(last.files).length;
  const fresh = files.filter((file) => last.files[idOf(file)] !== file.version);
  const changed = fresh.filter((file) => idOf(file) in last.files).length;
  // Once every file has been written anew, a column that none has is really gone.
  const earlier = changed > 0 && changed === seen ? [] : last.columns;
  const mayHaveLostRows = files.length - fresh.length < seen;
  return !sync!.since || (sync!.deletes && mayHaveLostRows)
    ? { files, scope: 'all', earlier }
    : { files: fresh, scope: 'changes', earlier };
}
