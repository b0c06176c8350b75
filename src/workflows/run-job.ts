import type { AuditReport } from '../job/audit';
import type { Report } from '../job/report';
import type { AuditInput, JobRequest } from '../job/run';
import { audit } from './audit';
import { isScheduled } from './origin';
import { type ContinueAsNewState, Run } from './run';
import { toTheEnd } from './to-the-end';
import { transfer } from './transfer';

/** `input` is the workflow's own, where that is more than the job. */
export async function runJob(given: JobRequest, handover?: unknown, input = given.input): Promise<Report> {
  const run = new Run(input, handover as ContinueAsNewState | undefined);
  const { child } = run.state;
  const request = { ...given, isUnattended: child !== undefined || isScheduled(), ...child };
  return { ...(await toTheEnd(run, { request, steps: () => transfer(run, request) })), ...run.timings };
}

export async function runAudit(input: AuditInput, handover?: unknown): Promise<AuditReport> {
  const { job, repair, workflow = 'milvusTransfer' } = input ?? {};
  const request = { workflow, input: job, isUnattended: isScheduled() };
  const run = new Run(input, handover as ContinueAsNewState | undefined);
  const report = await toTheEnd(run, { request, steps: () => audit(run, request, repair === true) });
  return { ...report, seconds: run.timings.seconds };
}
