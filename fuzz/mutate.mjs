/** Values at which sizes and counts tend to overflow. */
const EDGES = [
  '00',
  '7f',
  '80',
  'ff',
  'ffff',
  'ffffff7f',
  '00000080',
  'ffffffff',
  'feffffff07',
  'ffffffffffffff7f',
].map((hex) => Buffer.from(hex, 'hex'));
const MAX_BYTES = 256 * 1024;

/** Mulberry32. A case takes microseconds, so the draws must be cheaper than a hash. */
function randomFrom(state) {
  return (limit) => {
    state = (state + 0x6d2b79f5) | 0;
    let bits = Math.imul(state ^ (state >>> 15), state | 1);
    bits ^= bits + Math.imul(bits ^ (bits >>> 7), bits | 61);
    return Math.floor((((bits ^ (bits >>> 14)) >>> 0) / 2 ** 32) * limit);
  };
}

/** The input of one case, which depends only on the samples, the seed and the case's number. */
export function mutant({ samples, tokens = [] }, seed, number) {
  const below = randomFrom(Math.imul(seed, 0x9e3779b1) ^ Math.imul(number + 1, 0x85ebca6b));
  const pick = (items) => items[below(items.length)];
  const sample = below(samples.length);
  let bytes = Buffer.from(samples[sample]);
  const splice = (at, removed, added) => Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + removed)]);
  const token = () => (tokens.length > 0 ? Buffer.from(pick(tokens)) : pick(EDGES));

  const inPlace = [
    (at) => splice(at, 1, Buffer.of(bytes[at] ^ (1 << below(8)))),
    (at) => splice(at, 1, Buffer.of(below(256))),
    (at) => splice(at, 1, Buffer.of(bytes[at] + below(9) - 4)),
    (at, edge = token()) => splice(at, edge.length, edge),
  ];
  const resizing = [
    (at) => splice(at, 0, token()),
    (at) => splice(at, 1 + below(16), Buffer.of()),
    (at) => bytes.subarray(0, at),
    (at) => splice(at, 0, Buffer.alloc(2 ** below(16), token())),
    (at, other = pick(samples)) => splice(at, 0, other.subarray(below(other.length)).subarray(0, below(64))),
  ];
  // Binary formats are full of offsets, so most of their mutants must keep their length to get past the first check.
  const mutations = tokens.length === 0 && below(4) > 0 ? inPlace : [...inPlace, ...resizing];
  for (let left = 1 + below(1 + below(6)); left > 0; left--) {
    // Headers and footers decide the most.
    const near = below(Math.min(bytes.length, 1024));
    bytes = pick(mutations)(
      pick([below(bytes.length), below(bytes.length), near, Math.max(0, bytes.length - 1 - near)]),
    );
  }
  return { bytes: bytes.subarray(0, MAX_BYTES), sample };
}
