import type { RecordBatch } from 'apache-arrow';
import { emptyBatch, flatValues, vectorData } from '../data/batches';
import { viewAs } from '../data/bytes';
import { cast } from '../data/cast';
import { type Column, isVector, typeName } from '../data/columns';
import { JobError } from '../job/errors';
import type { Milvus } from './client';
import type { Collection } from './collections';
import { encodeMessage, messageType, toPairs } from './protos';
import { callPatiently } from './wait';
import { decodeFields } from './wire/decode';

export interface Hits {
  /** For each query in turn, best first, under the metric of the field's index. */
  scores: number[];
  /** How many rows each query found. */
  counts: number[];
  batch: RecordBatch;
  columns: Column[];
}

export interface SearchRequest {
  field: Column;
  /** Texts are for a field that BM25 fills. For a BinaryVector field, a query holds one number for each byte. */
  queries: (Float32Array | string)[];
  limit: number;
  filter?: string;
  /** The fields to return. Default: all but the vectors. */
  columns?: Column[];
  /** For the index, such as `nprobe`. */
  params?: Record<string, unknown>;
}

interface SearchReply {
  results: { scores: number[]; topks: string[]; fieldsData: Uint8Array[] } | null;
}

export async function search(milvus: Milvus, collection: Collection, request: SearchRequest): Promise<Hits> {
  const { field, queries, limit, filter, params = {} } = request;
  const { columns = collection.fields.filter((column) => !isVector(column)) } = request;
  const isText = typeof queries[0] === 'string';
  const values = queries.map((query) => (typeof query === 'string' ? Buffer.from(query) : encodeVector(field, query)));
  const placeholders = [{ tag: '$0', type: isText ? 'VarChar' : field.type, values }];
  const metric_type = field.milvus?.indexes?.[0]?.params.metric_type;
  const { results } = await callPatiently<SearchReply>(milvus, 'Search', {
    collectionName: collection.name,
    dslType: 'BoolExprV1',
    dsl: filter,
    nq: queries.length,
    placeholderGroup: encodeMessage(messageType('common.PlaceholderGroup'), { placeholders }),
    outputFields: columns.map((column) => column.name),
    searchParams: toPairs({ anns_field: field.name, topk: limit, metric_type, params: JSON.stringify(params) }),
    consistencyLevel: 'Strong',
  });
  // Milvus Lite negates BM25's scores.
  const scores = (results?.scores ?? []).map((score) => (isText ? Math.abs(score) : score));
  return {
    scores,
    counts: queries.map((_, query) => Number(results?.topks[query] ?? 0)),
    batch: scores.length > 0 ? decodeFields(results!.fieldsData, columns) : emptyBatch(columns),
    columns,
  };
}

function encodeVector(field: Column, vector: Float32Array): Uint8Array {
  const refuse = (problem: string) =>
    new JobError('BadInput', `The query ${problem}, so it cannot search "${field.name}", a ${typeName(field)}.`);
  if (!isVector(field) || field.type === 'SparseFloatVector') throw refuse('is a dense vector');
  const length = field.type === 'BinaryVector' ? field.dim! / 8 : field.dim;
  if (vector.length !== length) throw refuse(`has ${vector.length} numbers, not ${length}`);

  if (field.type === 'BinaryVector' || field.type === 'Int8Vector') {
    const bytes = field.type === 'BinaryVector' ? Uint8Array.from(vector) : Int8Array.from(vector);
    if (vector.some((value, index) => value !== bytes[index])) throw refuse('has a number that does not fit a byte');
    return viewAs(Uint8Array, bytes);
  }
  const floats: Column = { ...field, type: 'FloatVector' };
  const { data, bad } = cast(vectorData(floats, vector), floats, field);
  if (bad[0]) throw refuse(bad[0].reason);
  return viewAs(Uint8Array, flatValues(data));
}
