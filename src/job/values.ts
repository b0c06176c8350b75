import ms from 'ms';
import { z } from 'zod';

export const text = z.string().min(1);
export const count = z.int().positive();
export const connectionName = text
  .optional()
  .describe("A connection in the worker's configuration. May be left out where only one fits.");

export const MAX_DIMENSION = 32_768;
export const dimension = count.max(MAX_DIMENSION);

export const duration = z
  .string()
  .regex(/^\d+(\.\d+)? ?(ms|s|m|h|d)$/, 'must be a duration with a unit, such as 30s, 10m, 1h or 2d');

export function milliseconds(span: string): number {
  return ms(span as ms.StringValue);
}
