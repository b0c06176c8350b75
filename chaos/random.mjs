import { createHash } from 'node:crypto';

/** Draws that depend only on the seed and the name, so that each part of a run has a sequence of its own. */
export function seededRandom(seed, name) {
  let draws = 0;
  const fraction = () => createHash('sha256').update(`${seed} ${name} ${draws++}`).digest().readUInt32LE() / 2 ** 32;
  const below = (limit) => Math.floor(fraction() * limit);
  return {
    below,
    pick: (items) => items[below(items.length)],
    /** As likely to be near `least` as near `most`, in proportion. */
    spread: (least, most) => least * (most / least) ** fraction(),
    shuffled: (items) =>
      items
        .map((item) => [fraction(), item])
        .sort(([a], [b]) => a - b)
        .map(([, item]) => item),
  };
}
