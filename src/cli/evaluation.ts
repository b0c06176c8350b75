import { readText } from '../config/load';
import type { ComparedQuery, EvaluatedSide, Evaluation, Promotion, Query, Result } from '../job/evaluation';
import { parseQueries } from '../operations/evaluate/queries';
import { plural } from '../util/plural';
import { cell, duration, number, percent, table } from './format';
import type { CollectionOptions } from './options';

export interface ComparisonOptions extends CollectionOptions {
  queries?: string;
  searchParams?: Record<string, unknown>;
}

const SHOWN = { queries: 3, results: 3 };

export async function readQueries({ queries: file }: ComparisonOptions): Promise<Query[] | undefined> {
  return file === undefined ? undefined : parseQueries(await readText(file, 'Check the path.'), file);
}

export const score = (value: number): string => value.toFixed(3);
export const signed = (value: number): string => `${value < 0 ? '' : '+'}${score(value)}`;

export function describeQueries({ queries, isHeldOut }: Evaluation): string {
  return isHeldOut ? plural(queries, 'held-out row') : `${number(queries)} ${queries === 1 ? 'query' : 'queries'}`;
}

/** A title, and a cell for each collection. */
export function figuresBySide({ sides, indexRecall, labelled }: Evaluation): string[][] {
  const keys = sides.against ? (['collection', 'against'] as const) : (['collection'] as const);
  const about = (title: string, of: (side: EvaluatedSide) => string) => [title, ...keys.map((key) => of(sides[key]!))];
  return [
    about('', ({ name }) => name),
    about('Model', ({ model = 'not known', dim }) => `${model}, ${dim} dimensions`),
    about('Index', ({ index, metric }) => `${index}, ${metric}`),
    ...(indexRecall ? [['Recall of the index', ...keys.map((key) => percent(indexRecall[key]!))]] : []),
    about('Mean first score', ({ topScore }) => score(topScore)),
    about('Mean tenth score', ({ lastScore }) => score(lastScore)),
    ...(labelled ? [['Labelled recall@10', ...keys.map((key) => percent(labelled[key]!.recall))]] : []),
    ...(labelled ? [['Labelled nDCG@10', ...keys.map((key) => score(labelled[key]!.ndcg))]] : []),
  ];
}

export function worstTitle({ sides }: Evaluation): string {
  return sides.against ? 'The queries that changed most' : 'The queries that the index serves worst';
}

export function describeEvaluation(evaluation: Evaluation): string {
  const { overlap, scoreShift, worst, warnings } = evaluation;
  const headline =
    overlap === undefined
      ? `Evaluated with ${describeQueries(evaluation)}.`
      : `Over ${describeQueries(evaluation)}, ${percent(overlap)} of the top 10 stays, and the first score moves by ${signed(scoreShift!)}.`;
  const sections = [
    `${[headline, describeLabelled(evaluation)].filter(Boolean).join(' ')}\n${table(figuresBySide(evaluation), '  ')}`,
    worst.length > 0 && `${worstTitle(evaluation)}:\n${worst.slice(0, SHOWN.queries).map(describeQuery).join('\n')}`,
    warnings.map((warning) => `Warning: ${warning}`).join('\n'),
  ];
  return sections.filter(Boolean).join('\n\n');
}

function describeLabelled({ labelled }: Evaluation): string | undefined {
  return (
    labelled?.against &&
    `Labelled recall@10 goes from ${percent(labelled.collection.recall)} to ${percent(labelled.against.recall)}.`
  );
}

function describeQuery({ query, overlap, collection, against, exact }: ComparedQuery): string {
  const cells = (result?: Result) => (result ? [score(result.score), cell(result.text ?? result.key, 40)] : ['', '']);
  const rows = Array.from({ length: SHOWN.results }, (_, rank) => [
    ...cells(collection[rank]),
    '│',
    ...cells((against ?? exact)![rank]),
  ]);
  return `  ${cell(query, 80)} (${percent(overlap)})\n${table(rows, '    ')}`;
}

export function describePromotion({
  alias,
  collection,
  previous,
  catchUp,
  evaluation,
  seconds,
  warnings,
}: Promotion): string {
  const lines = [
    `"${alias}" now points at "${collection}", after ${duration(seconds)}.`,
    `The last catch-up wrote ${plural(catchUp.written, 'row')} and deleted ${number(catchUp.deleted)}.`,
    evaluation && `Over ${describeQueries(evaluation)}, ${percent(evaluation.overlap!)} of the top 10 stays.`,
    evaluation && describeLabelled(evaluation),
    previous && `The previous collection is kept as "${previous}". To return to it: temporal-milvus rollback ${alias}`,
    ...warnings.map((warning) => `Warning: ${warning}`),
  ];
  return lines.filter(Boolean).join('\n');
}
