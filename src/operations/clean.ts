import { readOnlyContext } from '../engine/context';
import type { WorkerEnvironment } from '../engine/environment';
import { type Owner, readOwner } from '../engine/staging/owner';
import { abandonJob } from '../engine/staging/remove';

export interface Cleaned {
  /** The workflow id, where it is still known. */
  job: string;
  files: number;
  bytes: number;
  /** The unfinished collection of a `replace`. */
  dropped?: string;
}

/** Removes what jobs that have ended left in staging, after which they cannot be resumed. */
export async function cleanStaging(
  environment: WorkerEnvironment,
  isInUse: (owner: Owner, folder: string) => Promise<boolean>,
): Promise<Cleaned[]> {
  const readOnly = readOnlyContext(environment);
  const sizes = new Map<string, { files: number; bytes: number }>();
  for (const store of environment.jobStores(readOnly.signal)) {
    for await (const { key, size } of store.list()) {
      const folder = /^[\w-]+\/[0-9a-f-]{36}(?=\/)/.exec(key)?.[0];
      if (!folder) continue;
      const { files, bytes } = sizes.get(folder) ?? { files: 0, bytes: 0 };
      sizes.set(folder, { files: files + 1, bytes: bytes + size });
    }
  }

  const cleaned: Cleaned[] = [];
  for (const [folder, size] of sizes) {
    const context = { ...readOnly, folder, staging: environment.staging(readOnly.signal).folder(folder) };
    const owner = await readOwner(context.staging);
    if (owner && (await isInUse(owner, folder))) continue;
    const dropped = await abandonJob(context);
    cleaned.push({ job: owner?.workflowId ?? folder, ...size, dropped });
  }
  return cleaned;
}
