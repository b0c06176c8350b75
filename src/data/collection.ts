import type { Column } from './columns';

/** What a copy of a Milvus collection keeps besides its fields. */
export interface CollectionTraits {
  description?: string;
  shards?: number;
  consistencyLevel?: string;
  properties: Record<string, string>;
  /** Named partitions. With a partition key there are none, and `partitionCount` says how many Milvus keeps. */
  partitions: string[];
  partitionCount?: number;
  functions: CollectionFunction[];
}

/** A function such as BM25, by which the server fills fields that are neither read nor written. */
export interface CollectionFunction {
  name: string;
  type: string;
  inputs: string[];
  outputs: Column[];
  params: Record<string, string>;
}

export interface CollectionSchema extends CollectionTraits {
  /** In the server's order, without the functions' outputs. A dynamic collection ends with `DYNAMIC_COLUMN`. */
  fields: Column[];
  primaryKey: string;
  autoId: boolean;
}
