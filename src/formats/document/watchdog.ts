// The main thread of a process that extracts documents. A second thread does the work, so this one can watch it.
import { join } from 'node:path';
import Piscina from 'piscina';
import { messageOf } from '../../job/errors';
import type { extract } from './extract';
import type { Answer, Request } from './process';

const CHECK_MS = 20;
/** A library that waits for something that never comes uses no processor. */
const WALL_CLOCK_FACTOR = 10;

const thread = new Piscina({ filename: join(__dirname, 'extract.js'), name: 'extract', minThreads: 1, maxThreads: 1 });

process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
process.on('message', async (request: Request) => process.send!(await answer(request)));

async function answer({ content, limits }: Request): Promise<Answer> {
  const tooLarge = `needs more than ${limits.memoryBytes / 2 ** 20} MiB of memory to read; cut it into several`;
  const tooSlow = `takes more than ${limits.seconds} s to read; cut it into several`;
  const [usedBefore, started] = [process.cpuUsage(), performance.now()];
  let timer: NodeJS.Timeout | undefined;
  const overrun = new Promise<Answer>((resolve) => {
    timer = setInterval(() => {
      const { user, system } = process.cpuUsage(usedBefore);
      const seconds = Math.max((user + system) / 1e6, (performance.now() - started) / 1000 / WALL_CLOCK_FACTOR);
      if (process.memoryUsage.rss() > limits.memoryBytes) resolve({ reason: tooLarge, isSpent: true });
      else if (seconds > limits.seconds) resolve({ reason: tooSlow, isSpent: true });
    }, CHECK_MS);
  });
  const work = thread.run(content).then(
    // Memory that this file leaves behind must not count against the next.
    (result: Awaited<ReturnType<typeof extract>>) => ({
      ...result,
      isSpent: process.memoryUsage.rss() > limits.memoryBytes / 3,
    }),
    (error) =>
      error?.code === 'ERR_WORKER_OUT_OF_MEMORY'
        ? { reason: tooLarge, isSpent: true }
        : { failure: messageOf(error), isSpent: true },
  );
  return Promise.race([work, overrun]).finally(() => clearInterval(timer));
}
