import { JobError } from '../../job/errors';
import type { Selection } from '../sql/dialect';
import { withoutValues } from '../sql/errors';
import type { Warning } from './link';

const TOO_LONG: Record<number, string> = {
  1260: 'Make the groups smaller, or cut the text on purpose with LEFT().',
  1301: "Raise the server's `max_allowed_packet`, or make the value shorter.",
};
/** A value that did not fit its type: out of range, truncated, truncated as wrong, and too long. */
const DID_NOT_FIT = [1264, 1265, 1292, 1406];

/** MySQL cuts a value that it cannot give whole, and only warns. */
export function refuseTruncation(warnings: Warning[], { isComputed }: Selection, server: string): void {
  // A table's values come as they are stored, so there such a warning is only about a comparison in `where`.
  const wasCut = ({ code, message }: Warning) =>
    code in TOO_LONG || (isComputed && DID_NOT_FIT.includes(code) && !message.startsWith('Incorrect'));
  const warning = warnings.find(wasCut);
  if (!warning) return;
  const remedy =
    TOO_LONG[warning.code] ??
    'Change the SELECT so that it gives no such warning: CAST to a type that holds every value, cut text on purpose ' +
      'with LEFT(), and compare text only with text.';
  const said = `${withoutValues(warning.message)} (warning ${warning.code})`;
  throw new JobError('BadData', `${server} cut a value short: ${said}. ${remedy}`);
}
