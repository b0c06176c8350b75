import { dateText } from '../../data/times';
import type { TimeKind } from '../sql/dialect';

/** PostgreSQL counts from the year 2000. */
const DAYS_BEFORE_2000 = 10_957;
const SECONDS_A_DAY = 86_400;
const [MAX_INT32, MIN_INT32] = [2 ** 31 - 1, -(2 ** 31)];

const padded = (value: number, digits: number) => String(value).padStart(digits, '0');

/** Reads binary dates or timestamps as ISO text with `digits` decimals, whatever the worker's zone. */
export function timeReader(bytes: Buffer, kind: TimeKind, digits = 6): (at: number) => string {
  const dates = new Map<number, string>();
  const dateOf = (days: number) => {
    if (!dates.has(days)) dates.set(days, dateText(days + DAYS_BEFORE_2000));
    return dates.get(days)!;
  };
  const zone = kind === 'timestamp' ? 'Z' : '';

  return (at) => {
    const high = bytes.readInt32BE(at);
    if (high === MAX_INT32 && (kind === 'date' || bytes.readInt32BE(at + 4) === -1)) return 'infinity';
    if (high === MIN_INT32) return '-infinity';
    if (kind === 'date') return dateOf(high);

    // The microseconds outgrow a double, so they are divided in parts: 2^32 is 4,294 million and 967,296.
    const rest = high * 967_296 + bytes.readUInt32BE(at + 4);
    const carried = Math.floor(rest / 1e6);
    const seconds = high * 4294 + carried;
    const days = Math.floor(seconds / SECONDS_A_DAY);
    const time = seconds - days * SECONDS_A_DAY;
    const clock = `${padded(Math.floor(time / 3600), 2)}:${padded(Math.floor(time / 60) % 60, 2)}:${padded(time % 60, 2)}`;
    const fraction = digits > 0 ? `.${padded(rest - carried * 1e6, 6).slice(0, digits)}` : '';
    return `${dateOf(days)}T${clock}${fraction}${zone}`;
  };
}
