// The command's worker with its defaults, in a process of its own, which measures itself when its parent asks.
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { createWorker } from '../dist/cli/worker.js';
import { readMilvusCollection } from '../dist/index.js';
import { digest } from './data.mjs';

const { config, address } = JSON.parse(process.argv[2]);
const worker = await createWorker(config, { address, logLevel: 'error' });

const delay = monitorEventLoopDelay();
delay.enable();
let cpuBefore;

const requests = {
  begin() {
    delay.reset();
    cpuBefore = process.cpuUsage();
  },
  end() {
    const { user, system } = process.cpuUsage(cpuBefore);
    const peakMB = (process.resourceUsage().maxRSS * 1024) / 1e6;
    return { cpuSeconds: (user + system) / 1e6, peakMB, delayMs: delay.max / 1e6 };
  },
  read: (options) => digest(readMilvusCollection(config, options)),
};

process.on('message', async ({ name, input }) => process.send((await requests[name](input)) ?? {}));
process.on('disconnect', () => process.exit());
process.send({});
await worker.run();
