import { packBundle, readBundle } from '../../formats/bundle';
import { unlessMissing } from '../../storage/errors';
import type { Store } from '../../storage/store';

/** The workflow that a folder in staging belongs to, by which `clean` tells whether it is still in use. */
export interface Owner {
  namespace: string;
  workflowId: string;
}

const OWNER = { kind: 'owner', version: 1 };

export function writeOwner(folder: Store, owner: Owner): Promise<void> {
  return folder.write('owner', packBundle(OWNER, owner));
}

export async function readOwner(folder: Store): Promise<Owner | undefined> {
  return (await readBundle<Owner>(OWNER, folder, 'owner').catch(unlessMissing))?.meta;
}
