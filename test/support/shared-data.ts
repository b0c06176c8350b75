import { existsSync } from 'node:fs';
import { resolve } from 'node:path';

/**
 * The full path of a third party's sample file or folder, which is kept beside the repository in ../shared/data.
 * Where it is absent this says so and gives undefined, for `test.skipIf(!path)`.
 */
export function sharedData(path: string) {
  const full = resolve(__dirname, '../../../shared/data', path);
  if (existsSync(full)) return full;
  console.warn(`Skipping the tests that read ${full}, which is absent.`);
  return undefined;
}
