import { JobError } from '../job/errors';
import { leavesConnection } from './errors';

const SCHEME = /^[a-z][a-z\d+.-]*:\/\//i;

/**
 * The key that `path` names in the folder whose address is `root`. A full address must lie inside that folder; any
 * other path starts there, with or without a leading slash. The rest stays as it is, since S3 allows any key.
 */
export function keyIn(root: string, path: string): string {
  const address = path.replace(/^s3[an]?:\/\//i, 's3://').replace(/^file:\/\//i, '');
  const inside = root.endsWith('/') ? root : `${root}/`;
  const isFull = `${address}/`.startsWith(inside);
  // What follows `?` or precedes `@` in a foreign address may be a credential.
  if (!isFull && SCHEME.test(path)) throw leavesConnection(path.replace(/(?<=\/\/).*@|\?.*/g, ''), root);
  if (path.split(/[/\\]/).includes('..')) throw leavesConnection(path, root);
  if (path.includes('\0')) throw new JobError('BadInput', 'A path cannot hold a zero byte.');
  return (isFull ? address.slice(inside.length) : address).replace(/^(\.?\/)+/, '');
}

/** As `keyIn`, for a path that a person typed: without empty and `.` steps, and without a slash at the end. */
export function cleanPath(root: string, path: string): string {
  return keyIn(root, path)
    .split('/')
    .filter((step) => step !== '' && step !== '.')
    .join('/');
}

export function compareKeys(a: string, b: string): number {
  // JavaScript's own order differs from that of UTF-8 only beyond the basic plane.
  if (/[\u{10000}-\u{10ffff}]/u.test(a + b)) return Buffer.compare(Buffer.from(a), Buffer.from(b));
  return a < b ? -1 : Number(a > b);
}
