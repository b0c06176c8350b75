// Spark 2, and later versions in their LEGACY mode, count days before October 1582 in the Julian calendar.
import { type Data, DataType, type RecordBatch } from 'apache-arrow';
import { type Footer, Physical } from './metadata';

const MS_A_DAY = 86_400_000;
/** 1582-10-15, from which on both calendars agree. Days are counted from 1970. */
const FIRST_GREGORIAN_DAY = -141_427;
/** The first of March of the Julian year 0. A year that starts in March has its leap day last. */
const JULIAN_EPOCH_DAY = -719_470;
const DAYS_IN_4_YEARS = 1461;
const DAYS_IN_400_YEARS = 146_097;

/** Gives the function that moves a batch's old dates and times to today's calendar, in place, as Spark does on reading. */
export function calendarFixOf({ keys = [], schema }: Footer): ((batch: RecordBatch) => void) | undefined {
  const entry = (name: string) => keys.find(({ key }) => key === `org.apache.spark.${name}`);
  const version = entry('version')?.value;
  if (!version) return undefined;
  const isLegacy = (marker: string, firstModern: string) =>
    entry(marker) !== undefined || version.localeCompare(firstModern, 'en', { numeric: true }) < 0;
  const hasLegacyDates = isLegacy('legacyDateTime', '3.0');
  const hasInt96 = schema.some(({ type }) => type === Physical.int96);
  const hasLegacyTimes = hasInt96 ? isLegacy('legacyINT96', '3.1') : hasLegacyDates;
  if (!hasLegacyDates && !hasLegacyTimes) return undefined;

  function fix({ type, values, children }: Data): void {
    children.forEach(fix);
    if (hasLegacyDates && DataType.isDate(type)) fixDates(values);
    // Spark never writes a time without a zone in the old calendar.
    if (hasLegacyTimes && DataType.isTimestamp(type) && type.timezone) fixTimes(values, 1000n ** BigInt(type.unit));
  }
  return (batch) => fix(batch.data);
}

function fixDates(days: Int32Array): void {
  for (let row = 0; row < days.length; row++) {
    if (days[row]! < FIRST_GREGORIAN_DAY) days[row] = gregorianDay(days[row]!);
  }
}

function fixTimes(times: BigInt64Array, ticksASecond: bigint): void {
  const ticksADay = 86_400n * ticksASecond;
  const firstGregorian = BigInt(FIRST_GREGORIAN_DAY) * ticksADay;
  for (let row = 0; row < times.length; row++) {
    const ticks = times[row]!;
    if (ticks >= firstGregorian) continue;
    const day = Number((ticks + 1n) / ticksADay) - 1;
    times[row] = ticks + BigInt(gregorianDay(day) - day) * ticksADay;
  }
}

/** The day with the same year, month and day of the month. A leap day that only the Julian year has becomes March 1. */
function gregorianDay(julianDay: number): number {
  const days = julianDay - JULIAN_EPOCH_DAY;
  const year = Math.floor((4 * days + 3) / DAYS_IN_4_YEARS);
  const daysSinceMarch = days - Math.floor((year * DAYS_IN_4_YEARS) / 4);
  // By whole cycles into the years that `Date` holds.
  const cycles = Math.floor(year / 400) - 5;
  return Date.UTC(year - 400 * cycles, 2, 1) / MS_A_DAY + cycles * DAYS_IN_400_YEARS + daysSinceMarch;
}
