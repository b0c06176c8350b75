// What Temporal is told in order to start one of our workflows, now or on a schedule.

import { type JobSpec, targetOf } from '../job/job';
import { AUDIT_WORKFLOW, type AuditInput } from '../job/run';
import { resolveJob } from '../job/shorthands';
import type { EvaluateOptions, PromoteOptions, StartJobOptions, TemporalOptions } from './options';

export interface Action extends TemporalOptions {
  workflowType: string;
  args: unknown[];
  staticSummary: string;
}

const MAX_SUMMARY_LENGTH = 150;

/** Checks the job. The action runs it, or with `audit` audits it. */
export function actionFor(
  job: unknown,
  { workflow = 'milvusTransfer', ...options }: StartJobOptions,
  audit?: { repair?: boolean },
): { action: Action; spec: JobSpec } {
  const spec = resolveJob({ workflow, input: job });
  const route = [
    spec.source.type,
    ...spec.transforms.map(({ type }) => type),
    `${spec.sink.type} ${asCode(targetOf(spec))}`,
  ];
  const action = {
    ...passedOn(options),
    workflowType: audit ? AUDIT_WORKFLOW : workflow,
    args: [audit ? ({ job, repair: audit.repair, workflow } satisfies AuditInput) : job],
    staticSummary: route.join(' → ').slice(0, MAX_SUMMARY_LENGTH),
  };
  return { action, spec };
}

/** For a workflow that is given no job, but the name of a collection or a follow. */
export function actionOn(name: string, workflowType: string, input: unknown, options: TemporalOptions = {}): Action {
  const staticSummary = asCode(name).slice(0, MAX_SUMMARY_LENGTH);
  return { ...passedOn(options), workflowType, args: [input], staticSummary };
}

/** What the default ids of a job's workflows begin with. */
export function nameOf(spec: JobSpec): string {
  return spec.name ?? targetOf(spec);
}

export function auditId(spec: JobSpec, { repair }: { repair?: boolean }): string {
  return `${nameOf(spec)}-${repair ? 'repair' : 'audit'}`;
}

/** The options that are for the workflow, and not for Temporal. */
export function inputIn(options: EvaluateOptions | PromoteOptions): object {
  return Object.fromEntries(Object.entries(options).filter(([name]) => name !== 'id' && !(name in passedOn({}))));
}

function passedOn({ priority, typedSearchAttributes, searchAttributes, memo }: TemporalOptions): TemporalOptions {
  return { priority, typedSearchAttributes, searchAttributes, memo };
}

/** Temporal's UI reads a summary as Markdown. */
function asCode(name: string): string {
  return `\`${name.replace(/[^\w-]/g, '_')}\``;
}
