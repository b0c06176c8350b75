import { defineQuery, defineSignal } from '@temporalio/workflow';
import type { Progress } from '../job/report';

/** Chunks under way stop within seconds, and start again on `resumeSignal`. */
export const pauseSignal = defineSignal('pause');
/** Continues a job that `pauseSignal` has paused. */
export const resumeSignal = defineSignal('resume');
/** Limits the whole job to this many rows a second. 0 lifts the limit. */
export const throttleSignal = defineSignal<[rowsPerSecond: number]>('throttle');
/** Returns a job's phase and counts. */
export const progressQuery = defineQuery<Progress>('progress');
