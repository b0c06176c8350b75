// A collection's settings beside its fields and functions.

import type { CollectionSchema, CollectionTraits } from '../../data/collection';
import { type Column, DYNAMIC_COLUMN } from '../../data/columns';
import type { SinkSpec } from '../../job/sinks';
import type { Server } from '../../milvus/server';

type Spec = SinkSpec<'milvus'>;

/** What a new collection may take after. */
export interface Models {
  server: Server;
  /** The collection that it replaces. */
  live?: CollectionSchema;
  /** The collection that it is a copy of. */
  source?: CollectionTraits;
}

/** Properties that mean the same on any server. The others name its replicas, resource groups, quotas or keys. */
const PORTABLE =
  /^(collection\.(ttl\.seconds|autocompaction\.enabled|description)|mmap\.enabled|partitionkey\.isolation|timezone|ttl_field|allow_insert_auto_id)$/;
/** Properties by which a server keeps its own books on one collection. */
const INTERNAL = /^(max_field_id|cipher\.ezID)$/;
/** What the smaller clusters of Zilliz Cloud allow. */
const ZILLIZ_SHARDS = 2;

export function settingsOf(spec: Spec, fields: Column[], { server, live, source }: Models) {
  const warnings: string[] = [];
  const usable = (properties = {}) => Object.entries<string>(properties).filter(([name]) => !INTERNAL.test(name));
  const hasPartitionKey = fields.some((field) => field.milvus?.partitionKey);
  const properties = Object.fromEntries([
    ...usable(source?.properties).filter(([name]) => PORTABLE.test(name)),
    ...usable(live?.properties),
    ...declaredProperties(spec),
  ]);
  if (!hasPartitionKey) delete properties['partitionkey.isolation'];
  const left = usable(source?.properties).filter(([name]) => !Object.hasOwn(properties, name));
  if (left.length > 0) {
    warnings.push(
      `These properties may not suit another server, and are not copied: ${left.map(([name]) => name).join(', ')}. ` +
        "Set those that you want in the sink's `properties`.",
    );
  }
  if (!server.has('shards') && ((spec.shards ?? 1) > 1 || spec.consistency)) {
    warnings.push(`${server.whyNot('shards')}, so \`shards\` and \`consistency\` have no effect.`);
  }

  const copiedShards = source?.shards && Math.min(source.shards, server.kind === 'zilliz' ? ZILLIZ_SHARDS : Infinity);
  const partitions = [...new Set([...(live?.partitions ?? []), ...(source?.partitions ?? [])])];
  const traits: Omit<CollectionTraits, 'functions'> = {
    description: live?.description ?? source?.description,
    shards: spec.shards ?? live?.shards ?? copiedShards,
    consistencyLevel: spec.consistency ?? live?.consistencyLevel ?? source?.consistencyLevel,
    properties,
    ...(hasPartitionKey
      ? { partitions: [], partitionCount: live?.partitionCount ?? source?.partitionCount }
      : { partitions }),
  };
  return { traits, warnings };
}

function declaredProperties({ properties = {} }: Spec): [string, string][] {
  return Object.entries(properties).map(([name, value]) => [name, `${value}`]);
}

/** The sink's settings that an existing collection does not have, each as "`shards` is 2, not 4". */
export function differentSettings(spec: Spec, collection: CollectionSchema, server: Server): string[] {
  const compared: [setting: string, wanted: unknown, actual: unknown][] = [
    ['dynamic', spec.dynamic, collection.fields.some(({ name }) => name === DYNAMIC_COLUMN)],
    ...declaredProperties(spec).map(([name, value]): [string, string, unknown] => [
      name,
      value,
      collection.properties[name],
    ]),
  ];
  if (server.has('shards')) {
    compared.push(
      ['shards', spec.shards, collection.shards],
      ['consistency', spec.consistency, collection.consistencyLevel],
    );
  }
  return compared
    .filter(([, wanted, actual]) => wanted !== undefined && wanted !== actual)
    .map(([setting, wanted, actual]) => `\`${setting}\` is ${actual ?? 'not set'}, not ${wanted}`);
}
