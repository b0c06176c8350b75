import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { cachedTool, runTool } from '../../src/dev/tools';

/** Every release, with its commit. */
export const RELEASES = [{ version: '0.1.0', commit: 'd8682be' }];

/** The folder of a release, built from git's history with the dependencies that it had. */
export function buildRelease(commit: string): Promise<string> {
  return cachedTool(`release-${commit}`, async (cwd) => {
    const archive = join(cwd, 'release.tar');
    const purpose = `get commit ${commit} from git (a shallow clone needs \`git fetch --unshallow\`)`;
    await runTool(purpose, 'git', ['archive', '--output', archive, commit], {}, { cwd: join(__dirname, '../..') });
    await runTool('unpack the release', 'tar', ['-xf', archive], {}, { cwd });
    await rm(archive);
    // Its `prepare` script builds it.
    const install = ['ci', '--include=dev', '--no-audit', '--no-fund'];
    await runTool('build the release', 'npm', install, { ONNXRUNTIME_NODE_INSTALL: 'skip' }, { cwd });
  });
}
