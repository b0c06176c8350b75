import type { BigIntStats } from 'node:fs';

const CHANGE_TIME = /~\d+$/;

/** Tools such as `cp -p` keep a file's size and modification time, but none can keep its change time. */
export function versionOnDisk({ size, mtimeNs, ino, ctimeNs }: BigIntStats): string {
  return `${size}-${mtimeNs}-${ino}~${ctimeNs}`;
}

/** Whether a file is still the version that was noted. Older notes of files on disk lack the change time. */
export function isSameVersion(stored: string | undefined, current: string): boolean {
  return stored === current || stored === current.replace(CHANGE_TIME, '');
}
