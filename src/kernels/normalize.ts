/** A copy of the vectors, each scaled to length 1. One of zeros stays as it is. */
export function normalizeRows(values: Float32Array, dim: number): Float32Array {
  const unit = new Float32Array(values.length);
  for (let start = 0; start < values.length; start += dim) {
    let squares = 0;
    for (let at = start; at < start + dim; at++) squares += values[at]! * values[at]!;
    const scale = squares > 0 ? 1 / Math.sqrt(squares) : 0;
    for (let at = start; at < start + dim; at++) unit[at] = values[at]! * scale;
  }
  return unit;
}
