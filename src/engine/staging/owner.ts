import { packBundle, readBundle } from '../../formats/bundle';
import { unlessMissing } from '../../storage/errors';
import type { Store } from '../../storage/store';
import { FORMATS, PATHS } from './layout';

/** The workflow that a folder in staging belongs to, by which `clean` tells whether it is still in use. */
export interface Owner {
  namespace: string;
  workflowId: string;
}

export function writeOwner(folder: Store, owner: Owner): Promise<void> {
  return folder.write(PATHS.owner, packBundle(FORMATS.owner, owner));
}

export async function readOwner(folder: Store): Promise<Owner | undefined> {
  return (await readBundle<Owner>(FORMATS.owner, folder, PATHS.owner).catch(unlessMissing))?.meta;
}
