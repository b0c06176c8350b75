import { DefaultLogger, Runtime } from '@temporalio/worker';

// A process has one runtime, for all the test files that it runs.
globalThis.workerLog ??= installRuntime();

/** Everything that workers have logged during this test file. */
export const workerLog: string[] = globalThis.workerLog;

function installRuntime() {
  const lines = [];
  const logger = new DefaultLogger('DEBUG', (entry) => {
    if (entry.level !== 'DEBUG' || entry.meta?.error)
      lines.push(JSON.stringify({ ...entry, timestampNanos: 0, error: `${entry.meta?.error}` }));
  });
  Runtime.install({ logger });
  return lines;
}
