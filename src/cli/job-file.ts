import { readDocument } from '../config/load';
import type { Job } from '../job/job';
import type { JobWorkflow } from '../job/run';
import { type ResolvedJob, resolveJob } from '../job/shorthands';
import type { Options } from './options';

export interface JobFileOptions extends Options {
  type: JobWorkflow;
}

/** A job as written, and as checked. Commands call this first, so that a mistake is told without any server. */
export async function readJob(file: string, { type }: JobFileOptions): Promise<{ input: Job; spec: ResolvedJob }> {
  const input = await readDocument(file);
  return { input: input as Job, spec: resolveJob({ workflow: type, input }) };
}
