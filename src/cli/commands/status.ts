import type { ScheduleStatus } from '../../client/schedule-status';
import type { JobStatus } from '../../client/status';
import { JobError } from '../../job/errors';
import { quoted } from '../../util/quoted';
import { taskQueueOf } from '../config';
import { describeEvaluation, describePromotion } from '../evaluation';
import { followFacts, withCurrentLog } from '../follow';
import { duration, number, oneLine, table, time } from '../format';
import type { CollectionOptions } from '../options';
import { print, tell } from '../output';
import { describeProgress, describeRetry, PHASE_TITLES } from '../progress';
import { describeSchedules, failureOf, lastSuccessOf, nextRunOf, stateOfSchedule, unpauseCommand } from '../schedules';
import { describeAudit, describeReport, notableCounts } from '../summary';
import { connectJobs } from '../temporal';
import { describeVersions, findVersions } from '../versions';

export async function status(id: string | undefined, options: CollectionOptions & { limit: number }): Promise<void> {
  if (id !== undefined) return statusOfName(id, options);
  const taskQueue = await taskQueueOf(options);
  const jobs = await connectJobs(options, taskQueue);
  const latest: JobStatus[] = [];
  for await (const job of jobs.list()) if (latest.push(job) === options.limit) break;
  const schedules: ScheduleStatus[] = [];
  if (options.output === 'text') for await (const schedule of jobs.listSchedules()) schedules.push(schedule);
  const list = latest.length > 0 ? describeJobs(latest) : 'There are no jobs.';
  print(options, latest, schedules.length > 0 ? `${list}\n\n${describeSchedules(schedules)}` : list);
  if (options.output === 'text') tell(`That is on the task queue ${quoted(taskQueue)}. For another, add --task-queue.`);
}

/** A name may be that of a schedule, of a job and of an alias, all at once. */
async function statusOfName(name: string, options: CollectionOptions): Promise<void> {
  const jobs = await connectJobs(options);
  const [schedule, found] = await Promise.all([
    jobs.scheduleStatus(name),
    jobs
      .get(name)
      .status()
      .catch((error) => (error instanceof JobError ? error : Promise.reject(error))),
  ]);
  const job = found instanceof JobError ? undefined : await withCurrentLog(found, options);
  const report = job?.report ?? schedule?.runs.find((run) => run.report)?.report;
  const versions = await findVersions(report?.collection ?? job?.promotion?.alias ?? name, options);
  if (!job && !schedule && versions.length === 0) throw found;

  const shown = versions.length > (job || schedule ? 1 : 0) ? versions : undefined;
  // A run by hand says nothing of the collection once the schedule has run after it.
  const isOutdated = job?.endedAt && schedule?.runs.some(({ startedAt }) => startedAt > job.endedAt!);
  const sections = [
    schedule && describeSchedule(schedule),
    job && !isOutdated && describeJob(job),
    shown && describeVersions(shown),
  ];
  print(options, { ...job, schedule, collections: shown }, sections.filter(Boolean).join('\n\n'));
}

function describeSchedule(schedule: ScheduleStatus): string {
  const { id, paused, runs } = schedule;
  const facts = [
    ['last success', lastSuccessOf(schedule)],
    ['next run', paused ? `none, until you run: ${unpauseCommand(id)}` : nextRunOf(schedule)],
  ];
  const failure = failureOf(schedule);
  const sections = [
    `The schedule ${quoted(id)} is ${stateOfSchedule(schedule)}.\n${table(facts, '  ')}`,
    runs.length > 0 && describeJobs(runs),
    failure && `Its last run failed: ${failure}`,
    runs[0]?.progress && describeRetry(runs[0].progress),
  ];
  return sections.filter(Boolean).join('\n\n');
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
    table([...notableCounts(progress), ...(progress.follow ? followFacts(progress.follow) : [])], '  '),
    describeRetry(progress),
    error,
  ];
  return lines.filter(Boolean).join('\n');
}
