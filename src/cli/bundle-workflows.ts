/** Runs as a thread that then ends, so that webpack's heap does not stay to slow every garbage collection. */
import { parentPort } from 'node:worker_threads';
import { bundleWorkflowCode, DefaultLogger } from '@temporalio/worker';

bundleWorkflowCode({ workflowsPath: require.resolve('../workflows/index'), logger: new DefaultLogger('ERROR') }).then(
  ({ code }) => parentPort!.postMessage(code),
);
