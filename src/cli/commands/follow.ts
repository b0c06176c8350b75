import { noFollow } from '../../client/jobs';
import { readOnlyContext } from '../../engine/context';
import { checkFollowable } from '../../engine/follow/method';
import { removeFollow } from '../../engine/follow/record';
import { quoted } from '../../util/quoted';
import { hasConfig, taskQueueOf } from '../config';
import { inEnvironment } from '../environment';
import { type JobFileOptions, readJob } from '../job-file';
import type { Options } from '../options';
import { print, tell } from '../output';
import { type StartOptions, startAndWatch } from '../start';
import { connectJobs } from '../temporal';

export async function follow(file: string, options: StartOptions & JobFileOptions & { poll?: boolean }): Promise<void> {
  const { input, spec } = await readJob(file, options);
  checkFollowable(spec);
  const { id, poll, type: workflow } = options;
  await startAndWatch(options, (jobs, passed) => jobs.follow(input, { ...passed, id, poll, workflow }), 'unfollow');
}

/** With a configuration it needs no worker, since a slot grows fastest when there is none. */
export async function unfollow(id: string, options: Options): Promise<void> {
  const jobs = await connectJobs(options, await taskQueueOf(options));
  async function withoutWorker(): Promise<string[]> {
    const isKnown = await jobs.stopFollow(id);
    const removed = await inEnvironment(options, (environment) => removeFollow(readOnlyContext(environment), id));
    if (!isKnown && !removed) throw noFollow(id);
    return removed ?? [];
  }
  tell(`Stopping ${quoted(id)}.`);
  const removed = await (hasConfig(options) ? withoutWorker() : jobs.unfollow(id));
  const left = removed.length > 0 ? `Removed ${removed.join(' and ')}.` : 'It has left nothing in the source.';
  print(options, { id, removed }, `${quoted(id)} has ended. ${left}`);
}
