import type { ScheduleStatus } from '../client/schedule-status';
import type { Check } from '../operations/check-connections';
import { shellWord } from '../util/shell-word';
import { oneLine, table, time } from './format';

export function stateOfSchedule({ isFailing, paused }: ScheduleStatus): string {
  return [isFailing && 'failing', paused && 'paused'].filter(Boolean).join(' and ') || 'active';
}

export const lastSuccessOf = ({ lastSuccess }: ScheduleStatus) => (lastSuccess ? time(lastSuccess) : 'none on record');
export const nextRunOf = ({ nextRun }: ScheduleStatus) => (nextRun ? time(nextRun) : 'none');

export function failureOf({ isFailing, runs }: ScheduleStatus): string | undefined {
  return isFailing ? runs.find(({ state }) => state === 'failed')!.error : undefined;
}

export function unpauseCommand(id: string): string {
  return `temporal schedule toggle --unpause --schedule-id ${shellWord(id)}`;
}

export function describeSchedules(schedules: ScheduleStatus[]): string {
  const rows = schedules.map((each) => [oneLine(each.id), stateOfSchedule(each), lastSuccessOf(each), nextRunOf(each)]);
  return table([['SCHEDULE', 'STATE', 'LAST SUCCESS', 'NEXT RUN'], ...rows]);
}

export function checkSchedule(schedule: ScheduleStatus): Check {
  const { id, paused, runs } = schedule;
  const subject = `schedule ${oneLine(id)}`;
  const success = `Last success: ${lastSuccessOf(schedule)}.`;
  const failure = failureOf(schedule)?.split('\n')[0];
  if (failure) {
    const more = `See \`temporal-milvus status ${shellWord(id)}\`.`;
    return { subject, state: 'failed', detail: `Its last run failed: ${failure} ${success} ${more}` };
  }
  const retrying = runs[0]?.progress?.retrying;
  if (retrying) return { subject, state: 'warning', detail: `Its run is held up: ${retrying} ${success}` };
  if (paused)
    return { subject, state: 'warning', detail: `It is paused. ${success} To continue: ${unpauseCommand(id)}` };
  return { subject, state: 'ok', detail: success };
}
