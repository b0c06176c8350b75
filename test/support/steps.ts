import { beforeAll } from 'vitest';
import { MilvusPlugin } from '../../src/index';
import { startWorker, useJobs } from './jobs';
import { uniqueName } from './servers';

/** Takes the place of an activity's attempt. `run` makes the real one, and `info` is Temporal's. */
type Hook = (run: () => Promise<unknown>, info) => Promise<unknown>;

/** As `useJobs`, with a worker that has the plugin's own number of slots and lets a test step in around activities. */
export function useSteps({ slots = undefined, ...options } = {}) {
  const env = useJobs({ ...options, worker: false });
  const hooks = new Map<string, Record<string, Hook>>();
  const interceptor = ({ info }) => ({
    inbound: {
      execute(input, next) {
        const hook = hooks.get(info.workflowExecution.workflowId)?.[info.activityType.replace('milvus.', '')];
        return hook ? hook(() => next(input), info) : next(input);
      },
    },
  });
  beforeAll(async () => {
    const plugins = [new MilvusPlugin(env.config)];
    const settings = { interceptors: { activity: [interceptor] }, maxConcurrentActivityTaskExecutions: slots };
    env.after(await startWorker({ taskQueue: env.taskQueue, plugins, ...settings }));
  });

  return Object.assign(env, {
    /** Starts a job with hooks, by the names of activities. */
    startHooked(job, byStep: Record<string, Hook>, id = undefined) {
      return env.jobs.start(job, { id: env.hook(byStep, id) });
    },

    /** Gives the id under which a workflow gets these hooks. */
    hook(byStep: Record<string, Hook>, id = uniqueName('hooked')) {
      hooks.set(id, byStep);
      return id;
    },

    pendingSteps: async ({ id }) => (await env.client.workflow.getHandle(id).describe()).raw.pendingActivities,
  });
}
