import type { CollectionSchema } from '../../data/collection';
import { type Column, DYNAMIC_COLUMN, type IndexDefinition, isVector } from '../../data/columns';
import { JobError } from '../../job/errors';
import type { IndexSpec, SinkSpec } from '../../job/sinks';
import type { FeatureName } from '../../milvus/features';
import { type FieldIndex, forServer, pathOf } from '../../milvus/indexes';
import type { Server } from '../../milvus/server';
import { isBm25 } from './functions';
import { findField, matchField } from './match';

type Spec = SinkSpec<'milvus'>;
type Parts = Pick<CollectionSchema, 'fields' | 'functions'>;

/** The indexes that the collection should end with: the job's, else those that its fields have or had, else Milvus's pick. */
export function planIndexes(schema: Parts, spec: Spec, server: Server): { indexes: FieldIndex[]; warnings: string[] } {
  const fields = allFields(schema);
  const scoredByBm25 = schema.functions.filter(isBm25).flatMap(({ outputs }) => outputs);
  const declared = declaredIndexes(fields, spec);
  const warnings: string[] = [];

  const indexes = fields.flatMap((field) => {
    const usual = definitionsFor(field, spec, scoredByBm25.includes(field));
    const metric = isVector(field) ? usual[0]!.params.metric_type : undefined;
    const own = (declared.get(field) ?? []).map((index) => fromSpec(index, field, metric));
    const isOverridden = (index: IndexDefinition) =>
      own.some((each) => pathOf(each, field.name) === pathOf(index, field.name));
    const others = spec.index === 'none' ? [] : usual.filter((index) => !isOverridden(index));

    const needed = featureFor(field);
    if (needed && !server.has(needed) && own.length + others.length > 0) {
      if (own[0])
        throw new JobError(
          'BadInput',
          `${server.whyNot(needed)}. Leave "${own[0].dynamicKey ?? field.name}" out of \`indexes\`.`,
        );
      warnings.push(`${server.whyNot(needed)}, so that on "${field.name}" is not kept.`);
      return [];
    }
    for (const { params } of own) {
      if (params.index_type === 'AUTOINDEX' || forServer(params, server).index_type === params.index_type) continue;
      const lacked = server.has('sortedIndex') ? 'invertedIndex' : 'sortedIndex';
      warnings.push(
        `${server.whyNot(lacked)}, so "${field.name}" gets the scalar index that it has. Results are the same.`,
      );
    }
    return [...others, ...own].map((definition) => ({ field: field.name, definition }));
  });
  return { indexes, warnings };
}

export function allFields({ fields, functions }: Parts): Column[] {
  return [...fields, ...functions.flatMap(({ outputs }) => outputs)];
}

/** The index that the collection already has in the place of this one. */
export function existingIndex(schema: Parts, { field, definition }: FieldIndex): IndexDefinition | undefined {
  const indexes = allFields(schema).find(({ name }) => name === field)?.milvus?.indexes;
  return indexes?.find((index) => pathOf(index, field) === pathOf(definition, field));
}

/** How the indexes of an existing collection differ from the planned ones. They are never changed. */
export function differentIndexes(schema: Parts, planned: FieldIndex[], server: Server): string[] {
  return planned.flatMap((index) => {
    const actual = existingIndex(schema, index)?.params;
    const wanted = forServer(index.definition.params, server);
    const isOtherType =
      wanted.index_type &&
      wanted.index_type !== 'AUTOINDEX' &&
      server.kind !== 'zilliz' &&
      wanted.index_type !== actual?.index_type;
    if (!actual?.index_type || (!isOtherType && wanted.metric_type === actual.metric_type)) return [];
    return [
      `the index on "${index.field}" is ${[actual.index_type, actual.metric_type].filter(Boolean).join(' with ')}`,
    ];
  });
}

function featureFor({ type }: Column): FeatureName | undefined {
  if (type === 'JSON') return 'jsonIndex';
  return type === 'Array' ? 'arrayIndex' : undefined;
}

type Declared = IndexSpec & { dynamicKey?: string };

/** In a dynamic collection, a name that is no field's is a key of the dynamic field. */
function declaredIndexes(fields: Column[], spec: Spec): Map<Column, Declared[]> {
  const dynamic = fields.find(({ name }) => name === DYNAMIC_COLUMN);
  const declared = new Map<Column, Declared[]>();
  for (const [name, given] of Object.entries(spec.indexes ?? {})) {
    const list = [given].flat();
    const isKey = dynamic && !matchField(fields, name) && list.every(({ params }) => params?.json_cast_type);
    const field = isKey ? dynamic : findField(fields, name, 'indexes');
    if (list.length > 1 && field.type !== 'JSON')
      throw new JobError(
        'BadInput',
        `\`indexes\` lists several for "${name}", and only a JSON field can have more than one.`,
      );
    declared.set(field, [
      ...(declared.get(field) ?? []),
      ...list.map((index) => ({ ...index, dynamicKey: isKey ? name : undefined })),
    ]);
  }
  return declared;
}

function fromSpec(
  { index_type, metric_type, params, dynamicKey }: Declared,
  field: Column,
  metric?: string,
): IndexDefinition {
  if (metric) return define(index_type, metric_type ?? metric, params);
  if (metric_type)
    throw new JobError('BadInput', `"${field.name}" is no vector, so its index takes no \`metric_type\`.`);
  if (field.type === 'JSON' && !params?.json_cast_type) {
    throw new JobError(
      'BadInput',
      `The index on the JSON field "${field.name}" must say what it covers, as in ` +
        `\`params: { json_path: '${field.name}["size"]', json_cast_type: double }\`.`,
    );
  }
  const build = dynamicKey ? { json_path: dynamicKey, ...params } : params;
  return { ...(dynamicKey && { dynamicKey }), params: { index_type, ...(build && { params: JSON.stringify(build) }) } };
}

function definitionsFor(field: Column, { index, metric }: Spec, isScoredByBm25: boolean): IndexDefinition[] {
  const kept = field.milvus?.indexes ?? [];
  if (!isVector(field)) return kept;
  if (field.type === 'SparseFloatVector') {
    return kept.length > 0 ? kept : [define('SPARSE_INVERTED_INDEX', isScoredByBm25 ? 'BM25' : 'IP')];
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
