// The command's worker with its defaults, in a process of its own, which measures itself when its parent asks.
import { readFileSync } from 'node:fs';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { createWorker } from '../dist/cli/worker.js';
import { readMilvusCollection } from '../dist/index.js';
import { digest } from './data.mjs';

const { config, address } = JSON.parse(process.argv[2]);
const worker = await createWorker(config, { address, logLevel: 'error' });

const delay = monitorEventLoopDelay();
delay.enable();
let cpuBefore;

/** On Linux, `maxRSS` starts at what the parent held. */
function peakKB() {
  if (process.platform !== 'linux') return process.resourceUsage().maxRSS;
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1]);
}

const requests = {
  begin() {
    delay.reset();
    cpuBefore = process.cpuUsage();
  },
  end() {
    const { user, system } = process.cpuUsage(cpuBefore);
    const peakMB = (peakKB() * 1024) / 1e6;
    return { cpuSeconds: (user + system) / 1e6, peakMB, delayMs: delay.max / 1e6 };
  },
  read: (options) => digest(readMilvusCollection(config, options)),
};

process.on('message', async ({ name, input }) => process.send((await requests[name](input)) ?? {}));
process.on('disconnect', () => process.exit());
process.send({});
await worker.run();
