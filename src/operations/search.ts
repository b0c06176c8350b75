import { type Column, findColumn } from '../data/columns';
import { previewRow } from '../data/json';
import { keysOf } from '../data/keys';
import type { WorkerEnvironment } from '../engine/environment';
import { JobError } from '../job/errors';
import type { Collection } from '../milvus/collections';
import { search } from '../milvus/search';
import { isBm25 } from '../sinks/milvus/functions';
import { checkLoaded, type EncoderOptions, openField, openSearched } from './encoder';

export interface SearchOptions extends EncoderOptions {
  limit: number;
  /** Default: every way that the collection and the query allow. */
  mode?: 'vector' | 'text' | 'hybrid';
  /** In Milvus's own language. */
  filter?: string;
}

export interface Hit {
  score: number;
  /** Every field but the vectors, with long values cut short. */
  row: Record<string, unknown>;
}

type Ranking = (Hit & { key: string | null })[];

/** The constant of reciprocal rank fusion, as Milvus has it. */
const RANK_OFFSET = 60;
/** A row that is fairly good in both rankings can beat the best of either, so each is read beyond the limit. */
const FUSED_DEPTH = 100;

export async function searchCollection(
  environment: WorkerEnvironment,
  query: string | number[],
  options: SearchOptions,
): Promise<Hit[]> {
  const { milvus, collection } = await openSearched(environment, options);
  await checkLoaded(milvus, collection);
  const queries = await queriesFor(environment, collection, query, options);
  const depth = queries.length > 1 ? Math.max(options.limit, FUSED_DEPTH) : options.limit;
  const rankings = await Promise.all(
    queries.map(async ([field, value]): Promise<Ranking> => {
      const request = { field, queries: [value], limit: depth, filter: options.filter };
      const { scores, batch, columns } = await search(milvus, collection, request);
      const keys = keysOf(batch, findColumn(columns, collection.primaryKey, 'The search'));
      return scores.map((score, row) => ({ key: keys[row]!, score, row: previewRow(batch, columns, row) }));
    }),
  );
  const hits = rankings.length > 1 ? fuse(rankings) : rankings[0]!;
  return hits.slice(0, options.limit).map(({ score, row }) => ({ score, row }));
}

/** Each field to search, with the query as that field takes it. */
async function queriesFor(
  environment: WorkerEnvironment,
  collection: Collection,
  query: string | number[],
  { mode, field: name }: SearchOptions,
): Promise<[Column, Float32Array | string][]> {
  const textFields = collection.functions.filter(isBm25).flatMap(({ outputs }) => outputs);
  const namedText = textFields.find((field) => field.name === name);
  const byText = (): [Column, string] => {
    const field = namedText ?? textFields[0];
    if (field && typeof query === 'string') return [field, query];
    const cause = field ? 'the query is a vector' : `"${collection.name}" was made without the sink's \`fullText\``;
    throw new JobError('BadInput', `Full-text search is not possible, since ${cause}. Use \`--mode vector\`.`);
  };
  const canSearchText = textFields.length > 0 && typeof query === 'string';
  const hasVector = collection.fields.some(({ type }) => type.endsWith('Vector'));
  if (mode === 'text' || (!mode && canSearchText && (namedText || !hasVector))) return [byText()];

  const { field, encode, isEmbedded } = await openField(environment, collection, namedText ? undefined : name);
  if (!mode && canSearchText && !isEmbedded) return [byText()];
  const isHybrid = mode === 'hybrid' || (!mode && canSearchText);
  return [...(isHybrid ? [byText()] : []), [field, await encode(query)]];
}

function fuse(rankings: Ranking[]): Hit[] {
  const fused = new Map<string | null, Hit>();
  for (const ranking of rankings) {
    for (const [rank, { key, row }] of ranking.entries())
      fused.set(key, { row, score: (fused.get(key)?.score ?? 0) + 1 / (RANK_OFFSET + rank + 1) });
  }
  return [...fused.values()].sort((a, b) => b.score - a.score);
}
