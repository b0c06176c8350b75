// The questions of an evaluation, as a vector for each collection.

import { keysOf } from '../../data/keys';
import { JobError } from '../../job/errors';
import type { Query } from '../../job/evaluation';
import { quoteKey } from '../../job/tally';
import { digest } from '../../util/digest';
import type { Probe } from './exact-search';
import { gradesOf } from './queries';
import type { Side } from './side';

export interface Question {
  title: string;
  /** By side. */
  probes: Probe[];
  grades: Map<string, number>;
}

const HELD_OUT_ROWS = 100;

export async function encodeQueries(sides: Side[], queries: Query[], onProgress: () => void): Promise<Question[]> {
  const questions: Question[] = [];
  for (const [index, query] of queries.entries()) {
    const probes: Probe[] = [];
    for (const side of sides) probes.push({ vector: await side.encode(query.text ?? query.vector!) });
    questions.push({ title: query.text ?? `vector ${index + 1}`, probes, grades: gradesOf(query) });
    onProgress();
  }
  return questions;
}

/** Warns of labels that name no row, as when a title was given in place of a key. */
export async function unknownLabels(sides: Side[], questions: Question[]): Promise<string[]> {
  const labels = new Set(questions.flatMap(({ grades }) => [...grades.keys()]));
  const warnings: string[] = [];
  for (const side of sides) {
    const unknown = new Set(labels);
    for await (const batch of side.read([...labels], [side.key])) {
      for (const key of keysOf(batch, side.key)) unknown.delete(key);
    }
    const [example] = unknown;
    if (example === undefined) continue;
    warnings.push(
      `"${side.collection.name}" lacks ${unknown.size} of the ${labels.size} keys in \`relevant\`, such as ` +
        `${quoteKey(example)}. They count as misses. Give values of "${side.key.name}".`,
    );
  }
  return warnings;
}

/** Rows that every side has, each standing for a query by its own stored vector. The same keys give the same choice. */
export async function heldOutRows(sides: Side[]): Promise<Question[]> {
  let sample: [rank: string, key: string][] = [];
  for await (const keys of sides[0]!.allKeys()) {
    const bar = sample[4 * HELD_OUT_ROWS - 1]?.[0] ?? '~';
    for (const key of keys) {
      const rank = digest(key);
      if (rank < bar) sample.push([rank, key]);
    }
    sample = sample.sort(([a], [b]) => (a < b ? -1 : 1)).slice(0, 4 * HELD_OUT_ROWS);
  }
  const keys = sample.map(([, key]) => key);
  const vectors = await Promise.all(sides.map((side) => side.vectorsOf(keys)));
  const shared = keys.filter((key) => vectors.every((each) => each.has(key))).slice(0, HELD_OUT_ROWS);
  if (shared.length === 0) {
    const names = sides.map(({ collection }) => `"${collection.name}"`).join(' and ');
    throw new JobError('BadInput', `No row was found in ${names} that could serve as a query. Give \`--queries\`.`);
  }
  return shared.map((key) => ({
    title: `the row ${quoteKey(key)}`,
    probes: vectors.map((each) => ({ vector: each.get(key)!, self: key })),
    grades: new Map(),
  }));
}
