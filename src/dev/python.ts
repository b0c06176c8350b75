import { join } from 'node:path';
import { JobError } from '../job/errors';
import { hasApt, unpackDebs } from './debian';
import { cachedTool, runTool } from './tools';

export function python(purpose: string, args: string[], env = {}): Promise<string> {
  return runTool(purpose, 'python3', args, env);
}

/** Installs pinned wheels into `folder`, with their programs in `folder/bin`. */
export async function installWheels(folder: string, ...requirements: string[]): Promise<void> {
  const args = ['-m', 'pip', 'install', '--quiet', '--only-binary=:all:', '--target', folder, ...requirements];
  const env = { PIP_DISABLE_PIP_VERSION_CHECK: '1', PIP_REQUIRE_VIRTUALENV: '0', PIP_USER: '0', ...(await findPip()) };
  await python(`fetch ${requirements[0]}`, args, env);
}

/** The variables under which `python3 -m pip` works: Debian's Python comes with neither pip nor venv. */
async function findPip(): Promise<{ PYTHONPATH?: string }> {
  const probe = 'import importlib.util as u; print(bool(u.find_spec("pip")))';
  if ((await python('fetch the local servers', ['-c', probe])).trim() === 'True') return {};
  if (!hasApt()) throw new JobError('Refused', 'Python has no pip. Run `python3 -m ensurepip`, then try again.');
  const folder = await cachedTool('pip', (draft) => unpackDebs(draft, ['python3-pip']));
  return { PYTHONPATH: join(folder, 'usr/lib/python3/dist-packages') };
}
