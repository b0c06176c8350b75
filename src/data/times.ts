import { decimalText } from './numbers';

const SECONDS_A_DAY = 86_400n;
/** The calendar repeats every 400 years, which lets `Date` serve for years that it cannot hold. */
const DAYS_IN_400_YEARS = 146_097;

/** ISO text of a count of days since 1970. */
export function dateText(days: number): string {
  const cycles = Math.floor(days / DAYS_IN_400_YEARS);
  const date = new Date((days - cycles * DAYS_IN_400_YEARS) * 86_400_000);
  const year = date.getUTCFullYear() + 400 * cycles;
  const digits = String(Math.abs(year));
  const yearText =
    year >= 0 && year <= 9999 ? digits.padStart(4, '0') : (year < 0 ? '-' : '+') + digits.padStart(6, '0');
  return yearText + date.toISOString().slice(4, 10);
}

/** ISO text of a time since midnight, counted in ticks of 10^-`digits` seconds. */
export function timeText(ticks: bigint, digits: number): string {
  const [whole, fraction] = decimalText(ticks, digits).split('.');
  const seconds = Number(whole);
  const parts = [seconds / 3600, (seconds / 60) % 60, seconds % 60];
  return parts.map((part) => String(Math.floor(part)).padStart(2, '0')).join(':') + (fraction ? `.${fraction}` : '');
}

/** ISO text, without a zone, of ticks since 1970. */
export function timestampText(ticks: bigint, digits: number): string {
  const day = SECONDS_A_DAY * 10n ** BigInt(digits);
  const time = ((ticks % day) + day) % day;
  return `${dateText(Number((ticks - time) / day))}T${timeText(time, digits)}`;
}
