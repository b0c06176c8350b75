import { eachVector } from './data.mjs';

const QUERIES = 200;

/** The vectors whose ids are `isWanted`, in the order of their ids. */
export async function vectorsOf(batches, isWanted = () => true) {
  const vectors = [];
  await eachVector(batches, (id, vector) => {
    if (isWanted(id)) vectors[id] = vector.slice();
  });
  return vectors.filter(Boolean);
}

/** Of a row's ten nearest by cosine among `exact`, the share that are so among `other` too. */
export function recallAt10(exact, other) {
  const lengths = new Map(
    [exact, other].map((vectors) => [vectors, vectors.map((each) => Math.sqrt(dot(each, each)))]),
  );
  function nearest(vectors, query) {
    const lengthOf = lengths.get(vectors);
    const scores = vectors.map((vector, row) =>
      row === query ? -Infinity : dot(vector, vectors[query]) / lengthOf[row],
    );
    return [...scores.keys()].sort((a, b) => scores[b] - scores[a]).slice(0, 10);
  }
  let found = 0;
  for (let index = 0; index < QUERIES; index++) {
    const query = Math.floor((index * exact.length) / QUERIES);
    const wanted = nearest(exact, query);
    found += nearest(other, query).filter((row) => wanted.includes(row)).length;
  }
  return found / (10 * QUERIES);
}

function dot(left, right) {
  let sum = 0;
  for (let at = 0; at < left.length; at++) sum += left[at] * right[at];
  return sum;
}
