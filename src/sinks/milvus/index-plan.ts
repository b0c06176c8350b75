import type { CollectionSchema } from '../../data/collection';
import { type Column, type IndexDefinition, isVector } from '../../data/columns';
import type { SinkSpec } from '../../job/sinks';

export interface PlannedIndex {
  field: string;
  definition: IndexDefinition;
}

/** The indexes that the collection should end with: the job's, else those that its fields have or had, else Milvus's pick. */
export function planIndexes({ fields, functions }: CollectionSchema, spec: SinkSpec<'milvus'>): PlannedIndex[] {
  if (spec.index === 'none') return [];
  const scoredByBm25 = functions.filter(({ type }) => type.toUpperCase() === 'BM25').flatMap(({ outputs }) => outputs);
  return [...fields, ...functions.flatMap(({ outputs }) => outputs)].flatMap((field) =>
    definitionsFor(field, spec, scoredByBm25.includes(field)).map((definition) => ({ field: field.name, definition })),
  );
}

function definitionsFor(field: Column, { index, metric }: SinkSpec<'milvus'>, isBm25: boolean): IndexDefinition[] {
  const kept = field.milvus?.indexes ?? [];
  if (!isVector(field)) return kept;
  if (field.type === 'SparseFloatVector') {
    return kept.length > 0 ? kept : [define('SPARSE_INVERTED_INDEX', isBm25 ? 'BM25' : 'IP')];
  }

  const isBinary = field.type === 'BinaryVector';
  const chosen = metric && isBinary === ['HAMMING', 'JACCARD'].includes(metric) ? metric : undefined;
  const metricType = chosen ?? kept[0]?.params.metric_type ?? field.metric ?? (isBinary ? 'HAMMING' : 'COSINE');
  if (typeof index === 'object' && isBinary === index.index_type.startsWith('BIN_')) {
    return [define(index.index_type, index.metric_type ?? metricType, index.params)];
  }
  if (kept[0]) return [{ ...kept[0], params: { ...kept[0].params, metric_type: metricType } }];
  if (isBinary) return [define('BIN_IVF_FLAT', metricType, { nlist: 128 })];
  return [{ params: { index_type: 'AUTOINDEX', metric_type: metricType } }];
}

function define(type: string, metric: string, params: object = {}): IndexDefinition {
  return { params: { index_type: type, metric_type: metric, params: JSON.stringify(params) } };
}
