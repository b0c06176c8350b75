import { previewRow } from '../../data/json';
import { keysOf } from '../../data/keys';
import type { JobContext } from '../../engine/context';
import { JobError } from '../../job/errors';
import type { BySide, EvaluatedSide, EvaluateInput, Evaluation, Result } from '../../job/evaluation';
import { openMilvus } from '../../milvus/client';
import { versionsOf } from '../../sinks/milvus/versions';
import { encoderName, readRecord } from '../../state/collection';
import { plural } from '../../util/plural';
import { exactSearch, type Probe } from './exact-search';
import { agreement, labelledMeasures, mean } from './measures';
import { encodeQueries, heldOutRows, type Question, unknownLabels } from './probes';
import { loadQueries } from './queries';
import { Side } from './side';

export interface Extent {
  /** Whether to read every vector, for the recall of the indexes. */
  withExactSearch: boolean;
  /** Whether results show their rows' texts. */
  withTexts: boolean;
}

/** What one side made of the questions. */
interface Answers {
  side: Side;
  probes: Probe[];
  found: Result[][];
  exact?: Result[][];
  recalls?: number[];
}

const WORST = 10;

/** Searches one collection, or two, with each one's own models and index, and compares what comes back. */
export async function evaluate(context: JobContext, input: EvaluateInput, extent: Extent): Promise<Evaluation> {
  const sides = await openSides(context, input);
  const questions = input.queries
    ? await encodeQueries(sides, await loadQueries(context.state, input.queries), () => context.progress())
    : await heldOutRows(sides);
  const answers: Answers[] = [];
  for (const [at, side] of sides.entries()) {
    answers.push(
      await ask(
        side,
        questions.map(({ probes }) => probes[at]!),
        extent,
      ),
    );
  }

  const [own, other] = answers as [Answers, Answers?];
  const bySide = <Value>(of: (each: Answers) => Value): BySide<Value> => ({
    collection: of(own),
    ...(other && { against: of(other) }),
  });
  const scores = other && (await own.side.exactScores(own.probes, own.found, other.found));
  const overlaps = scores?.map((each, query) => agreement(own.found[query]!, other!.found[query]!, each));
  const described = bySide(describeSide);
  const labelled = [...questions.keys()].filter((query) => questions[query]!.grades.size > 0);
  const worst = [...(overlaps ?? own.recalls ?? []).entries()]
    .filter(([, share]) => share < 1)
    .sort((a, b) => a[1] - b[1])
    .slice(0, WORST)
    .map(([query, overlap]) => ({
      query: questions[query]!.title,
      overlap,
      ...bySide(({ found }) => found[query]!),
      ...(!other && { exact: own.exact![query]! }),
    }));
  if (extent.withTexts) {
    await addTexts(
      context,
      own.side,
      worst.flatMap(({ collection, exact = [] }) => [...collection, ...exact]),
    );
    if (other)
      await addTexts(
        context,
        other.side,
        worst.flatMap(({ against }) => against!),
      );
  }

  return {
    queries: questions.length,
    isHeldOut: !input.queries,
    sides: described,
    indexRecall: own.recalls && bySide(({ recalls }) => mean(recalls!)),
    overlap: overlaps && mean(overlaps),
    scoreShift: described.against && described.against.topScore - described.collection.topScore,
    labelled:
      labelled.length > 0
        ? { queries: labelled.length, ...bySide(({ found }) => meanMeasures(questions, labelled, found)) }
        : undefined,
    worst,
    warnings: [...warningsOf(input, answers, scores), ...(await unknownLabels(sides, questions))],
  };
}

async function openSides(context: JobContext, input: EvaluateInput): Promise<Side[]> {
  const milvus = openMilvus(context.connections, input, context.signal);
  const { live, candidates } = await versionsOf(milvus, context.state, input.collection);
  const against = input.against ?? candidates[0]?.name;
  // Before its first promotion, a candidate has nothing to be compared with.
  const names = !live && !input.against ? [against ?? input.collection] : [input.collection, against];
  const sides: Side[] = [];
  for (const name of names) if (name !== undefined) sides.push(await Side.open(context, input, name));
  if (sides[0]!.collection.name !== sides[1]?.collection.name) return sides;
  throw new JobError('BadInput', `"${input.collection}" and "${against}" are the same collection. Name another.`);
}

async function ask(side: Side, probes: Probe[], { withExactSearch }: Extent): Promise<Answers> {
  const found = await side.search(probes);
  if (!withExactSearch) return { side, probes, found };
  const exact = await exactSearch(side.metric, probes, side.allVectors());
  const scores = await side.exactScores(probes, exact, found);
  return {
    side,
    probes,
    found,
    exact,
    recalls: exact.map((best, query) => agreement(best, found[query]!, scores[query]!)),
  };
}

function describeSide({ side: { collection, field, metric, steps }, found }: Answers): EvaluatedSide {
  const answered = found.filter((results) => results.length > 0);
  return {
    name: collection.name,
    field: field.name,
    dim: field.dim!,
    metric,
    index: field.milvus!.indexes![0]!.params.index_type!,
    model: steps.length > 0 ? encoderName(steps) : undefined,
    topScore: mean(answered.map((results) => results[0]!.score)),
    lastScore: mean(answered.map((results) => results.at(-1)!.score)),
  };
}

function meanMeasures(questions: Question[], labelled: number[], found: Result[][]) {
  const measures = labelled.map((query) => labelledMeasures(found[query]!, questions[query]!.grades));
  return { recall: mean(measures.map(({ recall }) => recall)), ndcg: mean(measures.map(({ ndcg }) => ndcg)) };
}

/** From the field that was embedded, or else the first that holds text. */
async function addTexts({ state }: JobContext, side: Side, results: Result[]): Promise<void> {
  const { collection, key, steps } = side;
  const spec = steps[0]?.spec;
  const { columns = [] } = await readRecord(state, collection.id);
  const isEmbedded = ([column]: [string, string]) =>
    spec?.type === 'embed' && (spec.from === column || spec.from.includes(`{${column}}`));
  const texts = collection.fields.filter((field) => field.type === 'VarChar' && field !== key);
  const field = texts.find(({ name }) => name === columns.find(isEmbedded)?.[1]) ?? texts[0];
  if (!field) return;
  for await (const batch of side.read(
    results.map((result) => result.key),
    [key, field],
  )) {
    const rowOf = new Map(keysOf(batch, key).map((each, row) => [each, row]));
    for (const result of results.filter((each) => rowOf.has(each.key)))
      result.text = String(previewRow(batch, [field], rowOf.get(result.key)!)[field.name] ?? '');
  }
}

function warningsOf({ queries }: EvaluateInput, [own, other]: Answers[], scores?: Map<string, number>[]): string[] {
  const warnings = [];
  if (!queries)
    warnings.push('The queries are held-out rows. Real queries usually score lower: give them with `--queries`.');
  const blank = own!.probes.filter((_, query) =>
    [own, other].some((each) => each?.probes[query]?.vector.every((value) => value === 0)),
  );
  if (blank.length > 0)
    warnings.push(
      `A model makes a vector of zeros for ${blank.length} of the queries, so they find nothing in particular.`,
    );
  if (!other) return warnings;

  if (own!.side.metric !== other.side.metric)
    warnings.push(
      `The metric changes from ${own!.side.metric} to ${other.side.metric}, so the scores cannot be compared.`,
    );
  const strange = other.found.flatMap((results, query) => results.filter(({ key }) => !scores![query]!.has(key)));
  if (strange.length > other.found.flat().length / 10) {
    warnings.push(
      `${plural(strange.length, 'result')} of "${other.side.collection.name}" have keys that "${own!.side.collection.name}" ` +
        'lacks, which lowers the overlap. The two hold other rows, or split them into other passages.',
    );
  }
  return warnings;
}
