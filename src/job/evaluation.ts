import { z } from 'zod';
import type { Report } from './report';
import { connectionName, text } from './values';

const key = z.union([text, z.int()]);

export const querySchema = z
  .strictObject({
    /** Users' own name for it, which is ignored. */
    id: z.unknown().optional(),
    text: text.optional(),
    vector: z.array(z.number()).min(1).optional(),
    relevant: z.union([z.array(key), z.record(text, z.number().nonnegative())]).optional(),
  })
  .refine((query) => (query.text === undefined) !== (query.vector === undefined), 'needs either `text` or `vector`');

/** A text, or a vector like the source's. `relevant` lists the keys of the right answers, or maps each to its grade. */
export type Query = z.output<typeof querySchema>;

const comparisonSchema = z.strictObject({
  collection: text,
  connection: connectionName.optional(),
  database: text.optional(),
  field: text.optional(),
  // The command keeps queries that are too many for Temporal in the state store.
  queries: z.union([z.array(z.union([text, querySchema])).min(1), z.strictObject({ stored: text })]).optional(),
  searchParams: z.record(text, z.unknown()).optional(),
});

export const evaluateSchema = comparisonSchema.extend({ against: text.optional() });

export const promoteSchema = comparisonSchema.extend({
  minOverlap: z.number().min(0).max(1).optional(),
  adopt: z.boolean().optional(),
});

interface ComparisonInput {
  /** A collection or an alias. */
  collection: string;
  connection?: string;
  database?: string;
  /** The vector field. May be left out where each collection has one, or jobs made only one. */
  field?: string;
  /** Default: held-out rows, which usually score higher than real queries. */
  queries?: (string | Query)[] | { stored: string };
  /** Such as `{ nprobe: 32 }` or `{ ef: 64 }`. Default: the server's. */
  searchParams?: Record<string, unknown>;
}

/** The input of `milvusEvaluate`. */
export interface EvaluateInput extends ComparisonInput {
  /** The collection to compare with. Default: the candidate, if there is one. */
  against?: string;
}

/** The input of `milvusPromote`. */
export interface PromoteInput extends ComparisonInput {
  /** The gate: the alias moves only if `overlap` is at least this. */
  minOverlap?: number;
  /** Where `collection` is a real collection, rename it and make its name an alias. */
  adopt?: boolean;
}

/** A figure for the collection, and for the one that it is compared with. */
export interface BySide<Value> {
  collection: Value;
  against?: Value;
}

/** The result of `milvusEvaluate`. */
export interface Evaluation {
  /** How many queries were asked, and whether they were held-out rows. */
  queries: number;
  isHeldOut: boolean;
  sides: BySide<EvaluatedSide>;
  /** The share of the exact top 10 that each index finds. A promotion does not measure it. */
  indexRecall?: BySide<number>;
  /** The mean share of the top 10 that both collections return. */
  overlap?: number;
  /** How far the mean score of the best result has moved. */
  scoreShift?: number;
  /** At 10, over the queries that have `relevant`. */
  labelled?: BySide<{ recall: number; ndcg: number }> & { queries: number };
  /** The queries with the least overlap; on one collection, those with the least recall. */
  worst: ComparedQuery[];
  warnings: string[];
}

export interface EvaluatedSide {
  name: string;
  field: string;
  dim: number;
  metric: string;
  index: string;
  /** Such as `word2vec → pca`. Absent where it is not known how the vectors were made. */
  model?: string;
  /** The mean scores of the first and of the last result. */
  topScore: number;
  lastScore: number;
}

export interface ComparedQuery extends BySide<Result[]> {
  /** Its text, its number in the list, or the key of the held-out row. */
  query: string;
  overlap: number;
  /** On one collection, what exact search finds. */
  exact?: Result[];
}

export interface Result {
  key: string;
  score: number;
  /** The start of the row's text. Rows do not pass through Temporal, so a workflow's result has none. */
  text?: string;
}

/** The result of `milvusPromote`. */
export interface Promotion {
  alias: string;
  /** The collection that the alias now points at, and the one that `rollback` returns to. */
  collection: string;
  previous?: string;
  /** The report of the last catch-up. */
  catchUp: Omit<Report, 'seconds' | 'secondsByPhase'>;
  /** Present where `queries` or `minOverlap` was given. */
  evaluation?: Evaluation;
  seconds: number;
  warnings: string[];
}
