const POWERS_OF_TEN = Array.from({ length: 23 }, (_, power) => Number(`1e${power}`));
const DECIMAL = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d+))?$/;
/** More digits than any integer type holds. It keeps `1e999999999` from being spelt out. */
const MAX_EXPONENT = 400;

/** The number with the fewest digits that is still this float32: 0.1 for 0.10000000149011612. */
export function shortFloat(value: number): number {
  if (value === 0 || !Number.isFinite(value)) return value;
  const places = 5 - Math.floor(Math.log10(Math.abs(value)));
  // Dividing by an exact power of ten gives what parsing the digits would, at a fraction of the cost.
  const exact = places >= 0 && places + 3 < POWERS_OF_TEN.length;
  for (let more = 0; more <= 3; more++) {
    const scale = POWERS_OF_TEN[places + more]!;
    const short = exact ? Math.round(value * scale) / scale : Number(value.toPrecision(6 + more));
    // A double halfway between two floats will not do: a reader that parses straight to float32 may take the other.
    const margin = short * Number.EPSILON;
    if (Math.fround(short - margin) === value && Math.fround(short + margin) === value) return short;
  }
  return value;
}

/** The nearest double of decimal text. Undefined for anything else, even what `Number` takes: "", "0x10". */
export function parseDecimal(text: string): number | undefined {
  return DECIMAL.test(text) ? Number(text) : undefined;
}

/** The exact value of decimal text that is a whole number: "12", "12.00", "1.2e1". */
export function parseInteger(text: string): bigint | undefined {
  if (/^-?\d{1,20}$/.test(text)) return BigInt(text);
  const match = DECIMAL.exec(text);
  if (!match) return undefined;
  const [, sign, whole, fraction = '', exponent = '0'] = match;
  const shift = Number(exponent) - fraction.length;
  if (Math.abs(shift) > MAX_EXPONENT || whole!.length > MAX_EXPONENT) return undefined;
  const digits = BigInt(`${sign}${whole}${fraction}`);
  const scale = 10n ** BigInt(Math.abs(shift));
  if (shift >= 0) return digits * scale;
  return digits % scale === 0n ? digits / scale : undefined;
}

/** `unscaled` with the point `scale` digits from its end. */
export function decimalText(unscaled: bigint, scale: number): string {
  if (scale <= 0) return String(unscaled * 10n ** BigInt(-scale));
  const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(scale + 1, '0');
  return `${unscaled < 0n ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

export function fitsInt64(value: bigint): boolean {
  return BigInt.asIntN(64, value) === value;
}

export function sum(numbers: number[]): number {
  return numbers.reduce((total, each) => total + each, 0);
}

/** Whether a number has digits that a Double would lose. Not so where it is itself a Double, printed at length. */
export function losesDigits(number: string): boolean {
  if (number.length < 17) return false;
  const digitsOf = (text: string) => text.replace(/[eE].*|\D/g, '').replace(/^0+|0+$/g, '');
  const digits = digitsOf(number);
  if (digits.length <= 15) return false;
  const value = Number(number);
  return digits !== digitsOf(String(value)) && digits !== digitsOf(value.toPrecision(Math.min(digits.length, 100)));
}
