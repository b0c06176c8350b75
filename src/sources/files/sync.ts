import { createHash } from 'node:crypto';
import type { Column } from '../../data/columns';
import type { Store, StoredFile } from '../../storage/store';
import { isSameVersion } from '../../storage/versions';
import { mapAhead } from '../../util/map-ahead';
import type { SyncRequest, SyncScope } from '../source';
import { FILES_AHEAD } from './reader';

export interface Mark {
  /** What is known of each file, by a hash of its key, which may be long. */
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

/** An entry of `Mark.files`. Older marks have only the version. */
interface Seen {
  version: string;
  /** Its place in the order in which the files arrived. */
  rank: number;
  digest: string;
}

const idOf = ({ key }: StoredFile) => createHash('sha1').update(key).digest('base64url').slice(0, 16);
const entryOf = ({ version, rank, digest }: Seen) => `${version} ${rank} ${digest}`;

function seenIn(mark: unknown, file: StoredFile): Seen | undefined {
  const entry = (mark as Mark | undefined)?.files[idOf(file)];
  if (entry === undefined) return undefined;
  const [, version = entry, rank = 0, digest = ''] = /^(.*) (\d+) (\S*)$/.exec(entry) ?? [];
  return { version, rank: Number(rank), digest };
}

function unchangedIn(mark: unknown, file: StoredFile): Seen | undefined {
  const seen = seenIn(mark, file);
  return isSameVersion(seen?.version, file.version) ? seen : undefined;
}

/** A later run lets a later file's row win, so a run that reads them all must do the same. */
function inOrderOfArrival(files: StoredFile[], mark: unknown): StoredFile[] {
  return files
    .map((file) => ({ file, rank: unchangedIn(mark, file)?.rank ?? Number.MAX_SAFE_INTEGER }))
    .sort((a, b) => a.rank - b.rank || a.file.modifiedMs - b.file.modifiedMs)
    .map(({ file }) => file);
}

export function versionsOf(files: StoredFile[], lastMark?: unknown): Mark['files'] {
  return Object.fromEntries(
    inOrderOfArrival(files, lastMark).map((file, rank) => [
      idOf(file),
      entryOf({ version: file.version, rank, digest: unchangedIn(lastMark, file)?.digest ?? '' }),
    ]),
  );
}

export function changesIn(listed: StoredFile[], sync?: SyncRequest): Changes {
  const last = sync?.lastMark as Mark | undefined;
  const files = sync ? inOrderOfArrival(listed, last) : listed;
  if (!last) return { files, scope: 'all', earlier: [] };
  const seen = Object.keys(last.files).length;
  const fresh = files.filter((file) => !unchangedIn(last, file));
  const changed = fresh.filter((file) => idOf(file) in last.files).length;
  // Once every file has been written anew, a column that none has is really gone.
  const earlier = changed > 0 && changed === seen ? [] : last.columns;
  const mayHaveLostRows = files.length - fresh.length < seen;
  return !sync!.since || (sync!.deletes && mayHaveLostRows)
    ? { files, scope: 'all', earlier }
    : { files: fresh, scope: 'changes', earlier };
}

/** Takes a file that was only touched, or copied over itself, for unchanged: its rows must not overtake later ones. */
export async function ignoringTouches(store: Store, listed: StoredFile[], sync: SyncRequest): Promise<SyncRequest> {
  const last = sync.lastMark as Mark | undefined;
  if (!last) return sync;
  const suspects = listed.filter((file) => seenIn(last, file)?.digest && !unchangedIn(last, file));
  const files = { ...last.files };
  for await (const { file, digest } of digestsOf(store, suspects)) {
    const seen = seenIn(last, file)!;
    if (digest === seen.digest) files[idOf(file)] = entryOf({ ...seen, version: file.version });
  }
  return { ...sync, lastMark: { ...last, files } };
}

/** Notes the content of the files that are being read. An object's ETag stands for its content already. */
export async function withDigests(store: Store, mark: Mark, read: StoredFile[]): Promise<Mark> {
  if (store.url().startsWith('s3://')) return mark;
  const files = { ...mark.files };
  const unknown = read.filter((file) => !seenIn(mark, file)?.digest);
  for await (const { file, digest } of digestsOf(store, unknown)) {
    files[idOf(file)] = entryOf({ ...seenIn(mark, file)!, digest });
  }
  return { ...mark, files };
}

function digestsOf(store: Store, files: StoredFile[]) {
  async function digestOf(file: StoredFile) {
    const hash = createHash('sha1');
    for await (const piece of store.stream(file.key, { version: file.version })) hash.update(piece);
    return { file, digest: hash.digest('base64url').slice(0, 11) };
  }
  return mapAhead(files, digestOf, FILES_AHEAD);
}
