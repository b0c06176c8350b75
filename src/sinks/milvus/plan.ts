import type { CollectionSchema } from '../../data/collection';
import { PARTITION_COLUMN } from '../../data/columns';
import { JobError } from '../../job/errors';
import type { SinkSpec } from '../../job/sinks';
import type { Milvus } from '../../milvus/client';
import { type Collection, describeCollection, isLoaded, storedRows } from '../../milvus/collections';
import { type ImportFormat, importFormatFor } from '../../milvus/import/files';
import { openImporter } from '../../milvus/import/open';
import { countRows } from '../../milvus/query';
import { type CollectionRecord, encoderIdentity, encoderName, readRecord } from '../../state/collection';
import type { FieldMapping, SinkContext, SinkInput, SinkPlan } from '../sink';
import { type PlannedIndex, planIndexes } from './index-plan';
import { mapFields } from './mapping';
import { versionName } from './names';
import { inferSchema } from './new-schema';
import { isIndexed } from './versions';

export interface MilvusLayout {
  /** Set when the collection must be made. */
  create?: CollectionSchema;
  /** Partitions that must exist. */
  partitions: string[];
  /** Whether rows go to the partitions that they came from. */
  keepsPartitions: boolean;
  /** Whether one key could be in two partitions. */
  isPartitioned: boolean;
  format: ImportFormat;
  indexes: PlannedIndex[];
  rowsBefore: number;
  /** Whether that is a count of live rows, and not Milvus's statistic, which includes deleted ones. */
  isExact: boolean;
  record: CollectionRecord;
}

type Spec = SinkSpec<'milvus'>;

export async function planCollection(
  milvus: Milvus,
  spec: Spec,
  input: SinkInput,
  context: SinkContext,
): Promise<SinkPlan<MilvusLayout>> {
  const server = await milvus.server();
  const current = await describeCollection(milvus, spec.collection, { readOnly: context.isPreview });
  if (input.replace && current?.name === spec.collection) throw notAnAlias(spec.collection);

  const existing = input.replace ? undefined : current;
  if (existing?.foreignFields?.length) {
    throw new JobError(
      'BadInput',
      `"${existing.name}" has fields of types that cannot be written: ${existing.foreignFields.join(', ')}. Load into a new collection.`,
    );
  }
  const columns = input.columns.filter(({ name }) => name !== PARTITION_COLUMN);
  const schema = existing ?? inferSchema({ ...input, columns }, spec, server);
  const { mapping, warnings } = mapFields(columns, schema, spec);
  const target = existing?.name ?? (input.replace ? versionName(spec.collection) : spec.collection);
  const wasLoaded = existing !== undefined && (await isLoaded(milvus, target));
  const rowsBefore = existing ? await (wasLoaded ? countRows : storedRows)(milvus, target) : 0;
  if (existing && rowsBefore > 0) warnings.push(...(await checkEncoders(existing, mapping, context)));

  const hasPartitionKey = schema.fields.some((field) => field.milvus?.partitionKey);
  if (hasPartitionKey && spec.partition) {
    throw new JobError(
      'BadInput',
      `"${spec.collection}" has a partition key, so Milvus picks each row's partition. Leave \`partition\` out.`,
    );
  }
  const keepsPartitions = columns.length < input.columns.length && !spec.partition && !hasPartitionKey;
  if (schema.autoId && (input.sync || rowsBefore > 0))
    throw autoIdRefusal(spec, input.sync ? 'a sync must write rows again' : 'it already has rows');
  if (input.replace && spec.index === 'none')
    warnings.push(`With \`index: none\`, "${spec.collection}" cannot be searched once it is switched.`);

  const ttl = Number(schema.properties['collection.ttl.seconds']);
  if (input.sync && ttl > 0) {
    warnings.push(
      `Rows of "${spec.collection}" expire ${ttl} seconds after they are written, and a sync writes only those that ` +
        'change, so unchanged rows will disappear. Set `collection.ttl.seconds` to 0 on the collection to keep them.',
    );
  }

  const importer = await openImporter(milvus, context.connections, target);
  const way = pickWriteMethod(
    spec,
    schema,
    'unavailable' in importer ? importer.unavailable : undefined,
    rowsBefore,
    existing,
  );
  const { format, warning } = importFormatFor(server, spec.format, schema.fields);
  if (warning && way.via === 'import') warnings.push(warning);
  const encoded = mapping.filter(({ from }) => from?.encoder);
  return {
    target,
    id: existing?.id,
    ...way,
    mapping,
    key: schema.autoId ? undefined : mapping.find(({ field }) => field.name === schema.primaryKey)!.field,
    hasOtherRows: rowsBefore > 0,
    liveRows: wasLoaded ? rowsBefore : undefined,
    isHidden: input.replace,
    // Milvus Lite is not safe under concurrent writes, and chunks may run on several workers.
    maxConcurrency: server.kind === 'lite' ? 1 : undefined,
    warnings,
    layout: {
      create: existing ? undefined : { ...schema, partitions: spec.partition ? [] : schema.partitions },
      partitions: spec.partition ? [spec.partition] : keepsPartitions ? (input.collection?.partitions ?? []) : [],
      keepsPartitions,
      format,
      isPartitioned: hasPartitionKey || keepsPartitions || schema.partitions.length > 0 || spec.partition !== undefined,
      indexes: planIndexes(schema, spec),
      rowsBefore,
      isExact: wasLoaded || rowsBefore === 0,
      record: {
        encoders: Object.fromEntries(encoded.map(({ field, from }) => [field.name, from!.encoder!])),
        models: input.models,
        ...(input.replace && { alias: spec.collection }),
      },
    },
  };
}

function pickWriteMethod(
  spec: Spec,
  { autoId }: CollectionSchema,
  noImport: string | undefined,
  rows: number,
  existing?: Collection,
): Pick<SinkPlan, 'via' | 'why'> {
  if (autoId) {
    if (spec.via === 'upsert') throw autoIdRefusal(spec, 'the job says `via: upsert`');
    if (noImport) throw autoIdRefusal(spec, `it cannot import (${noImport})`);
    return { via: 'import', why: 'Only an import can load an auto-id collection exactly once.' };
  }
  if (spec.via === 'upsert') return { via: 'upsert', why: 'The job asks for it.' };
  if (spec.via === 'auto') {
    if (noImport) return { via: 'upsert', why: noImport };
    if (rows > 0) return { via: 'upsert', why: 'The collection already has rows.' };
    return { via: 'import', why: 'The collection is empty and the server can import.' };
  }
  if (noImport) throw new JobError('BadInput', `The job says \`via: import\`, which is not possible here. ${noImport}`);
  const blind =
    rows > 0 && !isIndexed(existing!) ? ' With no index to find the keys that are there, rows are upserted.' : '';
  return { via: 'import', why: `The job asks for it.${blind}` };
}

/** Vectors of two models in one field cannot be searched together. */
async function checkEncoders(
  collection: Collection,
  mapping: FieldMapping[],
  { state }: SinkContext,
): Promise<string[]> {
  const { encoders } = await readRecord(state, collection.id);
  return mapping.flatMap(({ field, from }) => {
    const [recorded, wanted] = [encoders[field.name], from?.encoder];
    if (!wanted) return [];
    if (!recorded)
      return [`"${collection.name}" has rows whose model is not known. Searches will use ${encoderName(wanted)}.`];
    if (encoderIdentity(recorded) === encoderIdentity(wanted)) return [];
    const other = encoderName(recorded) === encoderName(wanted) ? 'other settings of it' : encoderName(wanted);
    throw new JobError(
      'BadInput',
      `The vectors in "${collection.name}.${field.name}" were made by ${encoderName(recorded)}, and this job uses ${other}. ` +
        'The two cannot be searched together. Use `mode: replace` to embed every row again.',
    );
  });
}

function notAnAlias(name: string): JobError {
  return new JobError(
    'BadInput',
    `\`mode: replace\` switches an alias, and "${name}" is a collection, which this job will not drop. Either name a new ` +
      `alias as \`collection\`, or rename the collection and make "${name}" an alias of it.`,
  );
}

function autoIdRefusal({ collection }: Spec, cause: string): JobError {
  return new JobError(
    'BadInput',
    `"${collection}" makes its own keys, so a row written twice would stay twice, and it can only be imported into ` +
      `while empty. But ${cause}. Use keys from the source, or import with \`mode: replace\`.`,
  );
}
