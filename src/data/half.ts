/** The two 16-bit float formats, held as raw bits. Narrowing rounds to nearest, ties to even. */
type HalfType = 'Float16Vector' | 'BFloat16Vector';

const float = new Float32Array(1);
const word = new Uint32Array(float.buffer);

export function isHalf(type: string): type is HalfType {
  return type === 'Float16Vector' || type === 'BFloat16Vector';
}

export function halvesToFloats(type: HalfType, halves: Uint16Array): Float32Array {
  const widen = type === 'Float16Vector' ? fromFloat16 : fromBFloat16;
  const floats = new Float32Array(halves.length);
  for (let at = 0; at < halves.length; at++) floats[at] = widen(halves[at]!);
  return floats;
}

/** A value too large for the format becomes an infinity. */
export function floatsToHalves(type: HalfType, floats: ArrayLike<number>): Uint16Array {
  const narrow = type === 'Float16Vector' ? toFloat16 : toBFloat16;
  const halves = new Uint16Array(floats.length);
  for (let at = 0; at < floats.length; at++) {
    float[0] = floats[at]!;
    halves[at] = narrow(word[0]!);
  }
  return halves;
}

function fromFloat16(bits: number): number {
  const exponent = (bits >> 10) & 0x1f;
  const fraction = bits & 0x3ff;
  if (exponent === 0) return (bits & 0x8000 ? -fraction : fraction) / 0x100_0000;
  word[0] = ((bits & 0x8000) << 16) | ((exponent === 0x1f ? 0xff : exponent + 112) << 23) | (fraction << 13);
  return float[0]!;
}

function fromBFloat16(bits: number): number {
  word[0] = bits << 16;
  return float[0]!;
}

function toFloat16(bits: number): number {
  const sign = (bits >>> 16) & 0x8000;
  const magnitude = bits & 0x7fff_ffff;
  const exponent = magnitude >>> 23;
  if (magnitude > 0x7f80_0000) return sign | 0x7e00;
  if (exponent > 142) return sign | 0x7c00;
  if (exponent > 112) return sign | roundedShift(magnitude - (112 << 23), 13);
  if (exponent < 102) return sign;
  return sign | roundedShift((magnitude & 0x7f_ffff) | 0x80_0000, 126 - exponent);
}

function toBFloat16(bits: number): number {
  const magnitude = bits & 0x7fff_ffff;
  return ((bits >>> 16) & 0x8000) | (magnitude > 0x7f80_0000 ? 0x7fc0 : roundedShift(magnitude, 16));
}

function roundedShift(value: number, by: number): number {
  return (value + (1 << (by - 1)) - 1 + ((value >>> by) & 1)) >>> by;
}
