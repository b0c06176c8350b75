import type { Column } from '../../data/columns';
import type { SyncRequest, SyncScope } from '../source';
import type { Partition } from './user-source';

export interface Mark {
  /** The version of each partition, by its id; null for one that has none. */
  versions: Record<string, string | null>;
  /** The partitions of one sync need not show every column, nor its widest type. */
  columns: Column[];
}

export interface Changes {
  /** What must be read. */
  partitions: Partition[];
  scope: SyncScope;
  /** The columns that the partitions which are skipped may have. */
  earlier: Column[];
}

export function versionsOf(partitions: Partition[]): Mark['versions'] {
  return Object.fromEntries(partitions.map(({ id, version }) => [id, version ?? null]));
}

export function changesIn(partitions: Partition[], { since, deletes }: SyncRequest): Changes {
  const all: Changes = { partitions, scope: 'all', earlier: [] };
  const last = since as Mark | null | undefined;
  if (!last?.versions) return all;
  const fresh = partitions.filter(({ id, version }) => version === undefined || last.versions[id] !== version);
  const kept = partitions.length - fresh.length;
  // Only reading everything shows whether a row that has left one partition is in another now.
  const mayHaveLostRows = kept < Object.keys(last.versions).length;
  if (kept === 0 || (deletes && mayHaveLostRows)) return all;
  return { partitions: fresh, scope: 'changes', earlier: last.columns };
}
