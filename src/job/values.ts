import ms from 'ms';
import { z } from 'zod';

export const text = z.string().min(1);
export const count = z.int().positive();
export const connectionName = text
  .optional()
  .describe("A connection in the worker's configuration. May be left out where only one fits.");

/** A job rides in the workflow's input at every continue-as-new, so it must stay far below Temporal's limit. */
export const MAX_JOB_BYTES = 256 * 1024;
/** Of a job or a configuration. It leaves room for a row whose JSON is as deep as a field takes. */
export const MAX_INPUT_DEPTH = 200;

export const MAX_DIMENSION = 32_768;
export const dimension = count.max(MAX_DIMENSION);

export const duration = z
  .string()
  .regex(/^\d+(\.\d+)? ?(ms|s|m|h|d)$/, 'must be a duration with a unit, such as 30s, 10m, 1h or 2d');

export function milliseconds(span: string): number {
  return ms(span as ms.StringValue);
}
