import type { Column } from '../data/columns';
import { JobError } from '../job/errors';
import { textReader } from './embed/texts';

/** The columns that an embed step's `from` reads. Undefined if it cannot make a text of these. */
export function columnsReadBy(from: string, columns: Column[]): string[] | undefined {
  try {
    return textReader(from, columns).reads;
  } catch (error) {
    if (error instanceof JobError) return undefined;
    throw error;
  }
}
