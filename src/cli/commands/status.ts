import type { JobStatus } from '../../client/status';
import { quoted } from '../../util/quoted';
import { taskQueueOf } from '../config';
import { duration, number, oneLine, table } from '../format';
import type { Options } from '../options';
import { print, tell } from '../output';
import { describeProgress, PHASE_TITLES } from '../progress';
import { describeAudit, describeReport, notableCounts } from '../summary';
import { connectJobs, findJob } from '../temporal';

export async function status(id: string | undefined, options: Options & { limit: number }): Promise<void> {
  if (id !== undefined) {
    const job = await (await findJob(id, options)).status();
    return print(options, job, describeJob(job));
  }
  const taskQueue = await taskQueueOf(options);
  const jobs = await connectJobs(options, taskQueue);
  const latest: JobStatus[] = [];
  for await (const job of jobs.list()) if (latest.push(job) === options.limit) break;
  print(options, latest, latest.length > 0 ? describeJobs(latest) : 'There are no jobs.');
  if (options.output === 'text') tell(`That is on the task queue ${quoted(taskQueue)}. For another, add --task-queue.`);
}

const stateOf = ({ state, progress }: JobStatus) => (state === 'running' && progress?.paused ? 'paused' : state);
const timeOf = ({ startedAt, endedAt = new Date() }: JobStatus) => duration((+endedAt - +startedAt) / 1000);
const startOf = ({ startedAt }: JobStatus) => startedAt.toISOString().replace(/\.\d+/, '');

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
  if (!progress) return `${heading}\n${error ?? 'No worker has taken it up yet.'}`;
  const lines = [
    heading,
    state === 'running' && `${PHASE_TITLES[progress.phase]} ${describeProgress(progress)}`.trim(),
    table(notableCounts(progress), '  '),
    progress.retrying && `Retrying: ${progress.retrying}`,
    error,
  ];
  return lines.filter(Boolean).join('\n');
}
