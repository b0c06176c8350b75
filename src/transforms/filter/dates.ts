const MONTH = '(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\\.?';
const END = '(?:$|,? |T\\d)';

/** Two dates of one style sort as their bytes do, unless that style is `other`. */
const STYLES = {
  iso: new RegExp(`^[12]\\d{3}-(?:0\\d|1[0-2])(?:$|-[0-3]\\d${END})`),
  slashes: new RegExp(`^[12]\\d{3}/(?:0\\d|1[0-2])(?:$|/[0-3]\\d${END})`),
  dots: new RegExp(`^[12]\\d{3}\\.(?:0\\d|1[0-2])\\.[0-3]\\d${END}`),
  digits: /^(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d$/,
  other: new RegExp(
    `^(?:[a-z]{3,9},? )?(?:${[
      '\\d\\d?/\\d\\d?/\\d\\d(?:\\d\\d)?',
      '\\d\\d?[.-] ?\\d\\d?[.-] ?[12]\\d{3}',
      '[12]\\d{3}[-/.年]\\d\\d?[-/.月]\\d\\d?日?',
      `(?:\\d\\d?(?:st|nd|rd|th|\\.)?[ -])?${MONTH}[ -]\\d\\d(?:\\d\\d)?`,
      `${MONTH} \\d\\d?(?:st|nd|rd|th)?,? \\d{4}`,
    ].join('|')})${END}`,
    'i',
  ),
};
const NAMES = Object.keys(STYLES) as DateStyle[];
const TIME = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(:\d\d)?(\.\d+)? ?(Z|[+-]\d\d(?::?\d\d)?)?$/;

export type DateStyle = keyof typeof STYLES;

/** Undefined for a text that is no date. */
export function dateStyle(text: string): DateStyle | undefined {
  return NAMES.find((name) => STYLES[name].test(text));
}

/**
 * The order of two ISO times, which may differ in their separator, precision and offset. Offsets count only where both
 * have one. Undefined unless both are such times.
 */
export function compareTimes(left: string, right: string): number | undefined {
  const [a, b] = [TIME.exec(left), TIME.exec(right)];
  if (!a || !b) return undefined;
  const millisecondsOf = ([, day, minute, second = '', , zone = 'Z']: RegExpExecArray) =>
    Date.parse(`${day}T${minute}${second}${a[5] && b[5] ? zone.replace(/^.\d\d$/, '$&:00') : 'Z'}`);
  const difference = millisecondsOf(a) - millisecondsOf(b);
  return Number.isNaN(difference) ? undefined : difference || Number(a[4] ?? 0) - Number(b[4] ?? 0);
}
