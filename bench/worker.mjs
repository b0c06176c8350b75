// The command's worker with its defaults, in a process of its own, which measures itself when its parent asks.
import { subscribe } from 'node:diagnostics_channel';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { createWorker } from '../dist/cli/worker.js';
import { readMilvusCollection } from '../dist/index.js';
import { digest } from './data.mjs';
import { peakKB } from './peak-memory.mjs';

const { config, address } = JSON.parse(process.argv[2]);
/** A model that takes no time, for lines that measure all but the embedding. */
const instant = (texts) => texts.map((text) => [text.length, 1, 2, 3]);
const worker = await createWorker({ ...config, embedders: { instant } }, { address, logLevel: 'error' });

let [requests, stateBytes] = [0, 0];
subscribe('http.client.response.finish', ({ request, response }) => {
  requests++;
  if (!request.path.includes('/state/') && !request.path.includes('state%2F')) return;
  stateBytes += Number(request.getHeader('content-length') ?? 0) + Number(response.headers['content-length'] ?? 0);
});

// At its default of 10 ms, its own timer would be a large part of what an idle worker spends.
const delay = monitorEventLoopDelay({ resolution: 50 });
delay.enable();
let cpuBefore;

const answers = {
  begin() {
    delay.reset();
    [requests, stateBytes] = [0, 0];
    cpuBefore = process.cpuUsage();
  },
  end() {
    const { user, system } = process.cpuUsage(cpuBefore);
    const peakMB = (peakKB() * 1024) / 1e6;
    return { cpuSeconds: (user + system) / 1e6, peakMB, delayMs: delay.max / 1e6, requests, stateMB: stateBytes / 1e6 };
  },
  read: (options) => digest(readMilvusCollection(config, options)),
};

process.on('message', async ({ name, input }) => process.send((await answers[name](input)) ?? {}));
process.on('disconnect', () => process.exit());
process.send({});
await worker.run();
