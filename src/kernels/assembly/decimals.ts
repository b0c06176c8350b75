// asc --initialMemory 21
// Reads a JSON list of numbers into doubles, each rounded exactly as `Number` would. data/decimal-lists.ts is its caller.

/** For the few numbers that the method below cannot settle. */
declare function slowly(start: usize, end: usize): f64;

/** From address 0, 16 bytes for each of 10^0, 10^-1, …: its leading 64 bits, and the power of two that scales them. */
const POWERS = 64;
const MAX_DIGITS = 19;

/** Whether the last list had a number whose spelling says more than its value: 1.0, 1e3, or one of 16 whole digits. */
export let isRespelled = false;

/** Gives how many numbers it has put at `out`, or 0 unless the text is one list of numbers. A 0 byte must follow it. */
export function parseList(start: usize, end: usize, out: usize): i32 {
  isRespelled = false;
  if (load<u8>(start) !== 0x5b) return 0;
  let at = start;
  let count = 0;
  do {
    at = parseNumber(afterSpace(at + 1), out + 8 * count++);
    if (at === 0) return 0;
    at = afterSpace(at);
  } while (load<u8>(at) === 0x2c);
  return load<u8>(at) === 0x5d && at + 1 === end ? count : 0;
}

function afterSpace(start: usize): usize {
  let at = start;
  while (load<u8>(at) === 0x20) at++;
  return at;
}

function digitAt(at: usize): u32 {
  return u32(load<u8>(at)) - 0x30;
}

/** Gives the address after the number, or 0 if there is none. */
function parseNumber(start: usize, out: usize): usize {
  const isNegative = load<u8>(start) === 0x2d;
  const first = start + usize(isNegative);
  let at = first;
  let digits: u64 = 0;
  for (; digitAt(at) < 10; at++) digits = 10 * digits + digitAt(at);
  if (at === first || (digitAt(first) === 0 && at > first + 1)) return 0;
  if (at - first >= 16) isRespelled = true;
  let significant = digitAt(first) === 0 ? 0 : i32(at - first);

  let places = 0;
  if (load<u8>(at) === 0x2e) {
    const fraction = ++at;
    while (digitAt(at) === 0) {
      digits *= 10;
      at++;
    }
    const afterZeros = at;
    for (; digitAt(at) < 10; at++) digits = 10 * digits + digitAt(at);
    if (at === fraction) return 0;
    if (at === afterZeros) isRespelled = true;
    places = i32(at - fraction);
    significant += significant === 0 ? i32(at - afterZeros) : places;
  }

  if ((load<u8>(at) | 0x20) === 0x65) {
    const sign = load<u8>(++at);
    if (sign === 0x2d || sign === 0x2b) at++;
    const exponentAt = at;
    let exponent = 0;
    for (; digitAt(at) < 10; at++) exponent = min(10 * exponent + digitAt(at), 1_000_000);
    if (at === exponentAt) return 0;
    if (sign !== 0x2d || at - exponentAt >= 16) isRespelled = true;
    places += sign === 0x2d ? exponent : -exponent;
  }

  let value: f64 = significant === 0 ? 0 : -1;
  if (significant > 0 && significant <= MAX_DIGITS && places >= 0 && places < POWERS) value = scaled(digits, places);
  if (value < 0) value = slowly(first, at);
  store<f64>(out, isNegative ? -value : value);
  return at;
}

/** digits / 10^places, or -1 where that lies too near the middle between two doubles to tell. */
function scaled(digits: u64, places: i32): f64 {
  const shift = clz(digits);
  // Both the power and the product are cut off, so the true product is less than 2 above this.
  const product = highProduct(digits << shift, load<u64>(16 * places));
  const spare = 10 + (product >> 63);
  const half = u64(1) << (spare - 1);
  const rest = product & (2 * half - 1);
  if (rest === half || rest === half - 1) return -1;
  const mantissa = (product >> spare) + u64(rest > half);
  const exponent = 64 + load<i64>(16 * places + 8) - shift + spare;
  // The mantissa's leading bit, and any carry, add to the exponent.
  return reinterpret<f64>(((exponent + 1074) << 52) + mantissa);
}

function highProduct(a: u64, b: u64): u64 {
  const lower = (a >> 32) * u32(b) + ((u64(u32(a)) * u32(b)) >> 32);
  const upper = u64(u32(a)) * (b >> 32) + u32(lower);
  return (a >> 32) * (b >> 32) + (lower >> 32) + (upper >> 32);
}
