// Ends the process when one case takes too much time or memory. It has its own thread, since a hang blocks the main one.
import { openSync, writeSync } from 'node:fs';
import { isMainThread, Worker, workerData } from 'node:worker_threads';

/** In CPU time, so that a busy machine does not look like a hang. */
const MAX_CASE_SECONDS = 10;
/** For a case that waits for ever without computing. */
const MAX_IDLE_MS = 300_000;
const MAX_MEMORY_BYTES = 1024 ** 3;
const CHECK_MS = 250;

export function cpuSeconds() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}

/** Gives the function to call before each case. It notes the case in `progressFile`, which outlives a crash. */
export function watch(progressFile) {
  const file = openSync(progressFile, 'w');
  const current = new Float64Array(new SharedArrayBuffer(16));
  new Worker(new URL(import.meta.url), { workerData: current });
  return (number, spent) => {
    current.set([number, spent]);
    writeSync(file, current, 0, current.byteLength, 0);
  };
}

function stop(reason) {
  writeSync(2, `Error: ${reason}\n`);
  process.kill(process.pid, 'SIGKILL');
}

if (!isMainThread) {
  let last = {};
  setInterval(() => {
    if (workerData[0] !== last.number) last = { number: workerData[0], cpu: cpuSeconds(), time: Date.now() };
    if (cpuSeconds() - last.cpu > MAX_CASE_SECONDS || Date.now() - last.time > MAX_IDLE_MS) stop('the case hangs');
    if (process.memoryUsage.rss() > MAX_MEMORY_BYTES) stop('the case takes over 1 GB');
  }, CHECK_MS);
}
