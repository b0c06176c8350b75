// Everything that differs between servers. A test holds the table in docs/milvus.md to this one.

export interface Feature {
  title: string;
  /** The first Milvus version that has it, for each line of releases. Empty while no release is known to. */
  since: string[];
  lite: boolean;
  /** The real servers on which our tests use it. Any other has only been met as a stand-in. */
  testedOn: ('Milvus 2.3.5' | 'Milvus Lite')[];
}

const feature = (title: string, since: string[], lite: boolean, ...testedOn: Feature['testedOn']): Feature => ({
  title,
  since,
  lite,
  testedOn,
});

export const FEATURES = {
  BinaryVector: feature('Binary vectors', ['2.3'], false, 'Milvus 2.3.5'),
  SparseFloatVector: feature('Sparse vectors', ['2.4'], true, 'Milvus Lite'),
  Float16Vector: feature('Float16 vectors', ['2.4'], false),
  BFloat16Vector: feature('BFloat16 vectors', ['2.4'], false),
  Int8Vector: feature('Int8 vectors', ['2.6'], false),
  Geometry: feature('Geometry fields', ['2.6.4'], true, 'Milvus Lite'),
  Timestamptz: feature('Timestamptz fields', ['2.6.6'], true, 'Milvus Lite'),
  severalVectors: feature('Several vector fields', ['2.4'], true, 'Milvus Lite'),
  nulls: feature('Nullable fields and stored defaults', ['2.5'], true, 'Milvus Lite'),
  functions: feature('Full-text search and other functions', ['2.5'], true, 'Milvus Lite'),
  nullableFunctionInput: feature('Nullable text under full-text search', [], true, 'Milvus Lite'),
  namedAnalyzers: feature('Analyzers other than `standard` and `jieba`', ['2.5'], false),
  shards: feature('Shards and consistency levels', ['2.3'], false, 'Milvus 2.3.5'),
  sortedIndex: feature('Scalar indexes other than INVERTED', ['2.3'], false, 'Milvus 2.3.5'),
  invertedIndex: feature('INVERTED and newer scalar indexes', ['2.4'], true, 'Milvus Lite'),
  arrayIndex: feature('Indexes on Array fields', ['2.4'], false),
  jsonIndex: feature('Indexes on JSON paths and dynamic keys', ['2.5.7'], false),
  partitionKeyUpsert: feature('Upserts that respect a partition key', ['2.3.10'], true, 'Milvus Lite'),
  replacingUpsert: feature('Upserts that remove a dynamic key', ['2.3'], false, 'Milvus 2.3.5'),
  partialUpdate: feature('Partial updates', ['2.6.2'], true, 'Milvus Lite'),
  parquetImport: feature('Parquet imports', ['2.3.4'], false, 'Milvus 2.3.5'),
  restImport: feature('Imports over REST', ['2.4'], false),
  describeImport: feature('REST `describe` calls for imports', ['2.4.13'], false),
  idempotentImport: feature('Idempotency keys for imports', ['2.6.24', '3.0.2'], false),
  exactJsonImport: feature('JSON imports that keep lists of doubles exact', ['2.4'], false),
  emptyListImport: feature('Parquet imports that keep `[]` in a nullable Array', [], false),
};

export type FeatureName = keyof typeof FEATURES;
