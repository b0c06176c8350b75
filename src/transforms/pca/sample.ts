import { viewAs } from '../../data/bytes';

const MAX_ROWS = 10_000;

/**
 * The distinct vectors whose hashes are lowest. That is a random sample which does not depend on the order of the rows,
 * and the samples of several chunks merge by adding one to another.
 */
export class VectorSample {
  private readonly capacity: number;
  private kept = new Map<number, Float32Array>();
  private highestHash = Number.POSITIVE_INFINITY;

  constructor(
    private readonly dim: number,
    maxBytes: number,
  ) {
    this.capacity = Math.min(MAX_ROWS, Math.floor(maxBytes / (dim * Float32Array.BYTES_PER_ELEMENT)));
  }

  add(values: Float32Array): void {
    const { dim } = this;
    const words = viewAs(Int32Array, values);
    for (let start = 0; start < values.length; start += dim) {
      const hash = hashOf(words, start, start + dim);
      if (hash > this.highestHash || this.kept.has(hash)) continue;
      const vector = values.slice(start, start + dim);
      // A vector of zeros has no direction, and so no neighbours by cosine.
      if (vector.some((value) => value !== 0)) this.kept.set(hash, vector);
      if (this.kept.size >= 1.5 * this.capacity) this.trim();
    }
  }

  /** The vectors, by rising hash. */
  values(): Float32Array {
    this.trim();
    const values = new Float32Array(this.kept.size * this.dim);
    for (const [row, vector] of [...this.kept.values()].entries()) values.set(vector, row * this.dim);
    return values;
  }

  private trim(): void {
    const lowest = [...this.kept].sort(([a], [b]) => a - b).slice(0, this.capacity);
    this.kept = new Map(lowest);
    if (lowest.length === this.capacity) this.highestHash = lowest.at(-1)![0];
  }
}

/** A sum of terms that do not wait for each other, so that the processor works on several at once. */
function hashOf(words: Int32Array, start: number, end: number): number {
  let sum = 0;
  for (let at = start, salt = 0; at < end; at++, salt = (salt + 0x9e3779b9) | 0) {
    const salted = words[at]! ^ salt;
    const term = Math.imul(salted ^ (salted >>> 16), 0x85ebca6b);
    sum = (sum + (term ^ (term >>> 13))) | 0;
  }
  return Math.imul(sum ^ (sum >>> 16), 0xc2b2ae35);
}
