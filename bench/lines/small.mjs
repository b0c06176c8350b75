import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { runTool } from '../../dist/dev/tools.js';
import { timed } from '../rig.mjs';

const inRepository = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

/** The command as a user runs it, from the start of its process to the end. */
export async function small(rig) {
  const worker = await rig.workers();
  const config = rig.onDisk('config.json');
  writeFileSync(config, JSON.stringify(worker.config));
  const env = { TEMPORAL_ADDRESS: rig.addresses.temporal.address };
  const command = (...args) =>
    runTool('run the command', process.execPath, [inRepository('dist/cli/main.js'), ...args], env);

  return {
    async quickStart() {
      const job = inRepository('examples/quickstart.json');
      const { seconds, written, verified, collection, secondsByPhase } = await timed(async () =>
        JSON.parse(await command('run', job, '--config', config, '-o', 'json')),
      );
      assert.deepEqual([written, verified], [4, 'sample']);
      await rig.drop(collection);
      return { seconds, rows: written, phases: secondsByPhase };
    },
    help: () => timed(async () => assert.match(await command('--help'), /Usage/)),
  };
}
