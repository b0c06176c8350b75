import { eachVector } from './data.mjs';
import { cosine } from './wordsim.mjs';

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
  function nearest(vectors, query) {
    const scores = vectors.map((vector, row) => (row === query ? -2 : cosine(vector, vectors[query])));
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
