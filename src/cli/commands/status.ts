import type { JobStatus } from '../../client/status';
import { JobError } from '../../job/errors';
import { quoted } from '../../util/quoted';
import { taskQueueOf } from '../config';
import { describeEvaluation, describePromotion } from '../evaluation';
import { currentLogState, describeFollow } from '../follow';
import { duration, number, oneLine, table, time } from '../format';
import type { CollectionOptions } from '../options';
import { print, tell } from '../output';
import { describeProgress, PHASE_TITLES } from '../progress';
import { describeAudit, describeReport, notableCounts } from '../summary';
import { connectJobs, findJob } from '../temporal';
import { describeVersions, findVersions } from '../versions';

export async function status(id: string | undefined, options: CollectionOptions & { limit: number }): Promise<void> {
  if (id !== undefined) return statusOfName(id, options);
  const taskQueue = await taskQueueOf(options);
  const jobs = await connectJobs(options, taskQueue);
  const latest: JobStatus[] = [];
  for await (const job of jobs.list()) if (latest.push(job) === options.limit) break;
  print(options, latest, latest.length > 0 ? describeJobs(latest) : 'There are no jobs.');
  if (options.output === 'text') tell(`That is on the task queue ${quoted(taskQueue)}. For another, add --task-queue.`);
}

/** A name may be that of a job, of an alias, or of both. */
async function statusOfName(name: string, options: CollectionOptions): Promise<void> {
  const found = await (await findJob(name, options))
    .status()
    .catch((error) => (error instanceof JobError ? error : Promise.reject(error)));
  const job = found instanceof JobError ? undefined : found;
  if (job?.progress?.follow?.by === 'log') Object.assign(job.progress.follow, await currentLogState(name, options));
  const versions = await findVersions(job?.report?.collection ?? job?.promotion?.alias ?? name, options);
  if (!job && versions.length === 0) throw found;

  const shown = versions.length > (job ? 1 : 0) ? versions : undefined;
  const sections = [job && describeJob(job), shown && describeVersions(shown)];
  print(options, { ...job, collections: shown }, sections.filter(Boolean).join('\n\n'));
}

const stateOf = ({ state, progress }: JobStatus) => (state === 'running' && progress?.paused ? 'paused' : state);
const timeOf = ({ startedAt, endedAt = new Date() }: JobStatus) => duration((+endedAt - +startedAt) / 1000);
const startOf = ({ startedAt }: JobStatus) => time(startedAt);

function describeJobs(jobs: JobStatus[]): string {
  // The list knows a running job's counts only as of its last change of phase.
  const rowsOf = ({ state, progress }: JobStatus) => (state === 'running' ? '' : number(progress?.written ?? 0));
  const rows = jobs.map((job) => [
    oneLine(job.id),
    stateOf(job),
    job.progress?.phase ?? '',
    rowsOf(job),
    startOf(job),
    timeOf(job),
  ]);
  return table([['ID', 'STATE', 'PHASE', 'WRITTEN', 'STARTED', 'TIME'], ...rows]);
}

function describeJob(job: JobStatus): string {
  const { id, state, progress, report, error } = job;
  const heading = `${oneLine(id)}: ${stateOf(job)}, started ${startOf(job)}`;
  if (report) return `${heading}\n${describeReport(report)}`;
  if (job.audit) return `${heading}\n${describeAudit(job.audit)}`;
  if (job.evaluation) return `${heading}\n${describeEvaluation(job.evaluation)}`;
  if (job.promotion) return `${heading}\n${describePromotion(job.promotion)}`;
  if (!progress) return `${heading}\n${error ?? 'No worker has taken it up yet.'}`;
  const lines = [
    heading,
    state === 'running' && `${PHASE_TITLES[progress.phase]} ${describeProgress(progress)}`.trim(),
    table(notableCounts(progress), '  '),
    progress.follow && describeFollow(progress.follow),
    progress.retrying && `Retrying: ${progress.retrying}`,
    error,
  ];
  return lines.filter(Boolean).join('\n');
}
