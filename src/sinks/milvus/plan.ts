import type { CollectionSchema } from '../../data/collection';
import { DYNAMIC_COLUMN, PARTITION_COLUMN } from '../../data/columns';
import { JobError } from '../../job/errors';
import type { SinkSpec } from '../../job/sinks';
import type { Milvus } from '../../milvus/client';
import { describeCollection, loadState, storedRows } from '../../milvus/collections';
import { type ImportFormat, importFormatFor } from '../../milvus/import/files';
import { openImporter } from '../../milvus/import/open';
import type { FieldIndex } from '../../milvus/indexes';
import { countRows } from '../../milvus/query';
import { canStoreDefault } from '../../milvus/schema';
import type { Server } from '../../milvus/server';
import { type CollectionRecord, encoderIdentity, encoderName, readRecord } from '../../state/collection';
import type { FieldMapping, SinkContext, SinkInput, SinkPlan } from '../sink';
import { checkFullText } from './functions';
import { differentIndexes, existingIndex, planIndexes } from './index-plan';
import { isDense, type Live } from './inherit';
import { type Keeping, planKeeping } from './keeping';
import { collapseWarning } from './key';
import { type Mapped, mapFields } from './mapping';
import { versionName } from './names';
import { designCollection } from './new-schema';
import { differentSettings } from './settings';
import { aliasIsMissing, lastLive } from './versions';
import { checkAutoId, checkMode, pickWriteMethod, whyUpsertIsFaster } from './write-method';

export interface MilvusLayout {
  /** Set when the collection must be made. */
  create?: CollectionSchema;
  /** Partitions that must exist. */
  partitions: string[];
  /** Whether rows go to the partitions that they came from. */
  keepsPartitions: boolean;
  /** Whether one key could be in two partitions. */
  isPartitioned: boolean;
  /** Set when stored rows may hold values that the job does not mention. */
  keeping?: Keeping;
  format: ImportFormat;
  indexes: FieldIndex[];
  /** Whether the collection is new, and too small for Milvus to build an index on. */
  isTiny?: boolean;
  rowsBefore: number;
  /** Whether that is a count of live rows, and not Milvus's statistic, which includes deleted ones. */
  isExact: boolean;
  record: CollectionRecord;
}

const MIN_INDEXED_ROWS = 1024;

export type MilvusPlan = SinkPlan<MilvusLayout>;
type Spec = SinkSpec<'milvus'>;

export async function planCollection(
  milvus: Milvus,
  named: Spec,
  given: SinkInput,
  context: SinkContext,
): Promise<MilvusPlan> {
  const server = await milvus.server();
  const { candidate, replace } = given;
  const spec = candidate ? { ...named, collection: candidate.alias } : named;
  const existing = replace ? undefined : await findCollection(milvus, named.collection, context);
  const live = replace || candidate ? await findCollection(milvus, spec.collection, context) : undefined;
  if (replace && live?.name === spec.collection) throw notAnAlias(spec.collection);
  const isMissing = candidate || replace ? !live : !existing;
  const aliasWarnings = isMissing ? await checkMissingAlias(milvus, spec.collection, given, context) : [];
  if (existing) checkWritable(existing);
  checkMode(spec, given, existing);

  const target = existing?.name ?? (replace ? versionName(spec.collection) : named.collection);
  const load = existing && (await loadState(milvus, target));
  const wasLoaded = load === 'LoadStateLoaded';
  const rowsBefore = existing ? await (wasLoaded ? countRows : storedRows)(milvus, target) : 0;
  const importer = await openImporter(milvus, context.connections, target);
  const noImport = 'unavailable' in importer ? importer.unavailable : undefined;

  const input = { ...given, columns: given.columns.filter(({ name }) => name !== PARTITION_COLUMN) };
  const canImport = !noImport && spec.via !== 'upsert' && !input.sync;
  const design = existing ? undefined : designCollection(input, spec, { server, live, canImport });
  const schema = existing ?? design!.schema;
  const mapped = mapFields(input, schema, spec, {
    columns: design?.columns ?? existing?.record.columns,
    hasValues: rowsBefore > 0 || input.sync || live !== undefined,
  });
  const { indexes, warnings: indexWarnings } = planIndexes({ ...schema, fields: mapped.fields }, spec, server);
  const asWritten = (entry: FieldMapping) => (design ? withClientDefault(entry) : entry);
  const kept = mapped.kept.map(asWritten);
  const mapping = mapped.mapping.map(asWritten).map((entry) => withMetric(entry, indexes, input, existing));
  const key = schema.autoId ? undefined : mapping.find(({ field }) => field.name === schema.primaryKey)!;

  const hasPartitionKey = schema.fields.some((field) => field.milvus?.partitionKey);
  if (hasPartitionKey && spec.partition) {
    throw new JobError(
      'BadInput',
      `"${spec.collection}" has a partition key, so Milvus picks each row's partition. Leave \`partition\` out.`,
    );
  }
  const keepsPartitions = input.columns.length < given.columns.length && !spec.partition && !hasPartitionKey;
  if (schema.autoId) checkAutoId(spec, input, rowsBefore, existing);
  const way = pickWriteMethod(
    spec,
    schema,
    { noImport, upsertIsFaster: whyUpsertIsFaster(server, input) },
    rowsBefore,
    existing,
  );
  const { format, warning } = importFormatFor(server, spec.format, schema.fields, !schema.autoId);
  const current = live ?? existing;
  const keeps = planKeeping({ spec, input, current, target, mapping, kept, key, rowsBefore, keepsPartitions });
  const copiesValues = candidate && live && keeps.keeping !== undefined;

  const warnings = [
    ...aliasWarnings,
    ...(design?.warnings ?? []),
    ...mapped.warnings,
    ...indexWarnings,
    ...(existing ? checkDesign(spec, existing, mapped, indexes, server) : []),
    ...(existing && rowsBefore > 0 ? checkEncoders(existing, mapping) : []),
    ...collapseWarning(input, key?.from, spec.collection),
    ...keeps.warnings,
    ...expiryWarning(spec, input, schema),
  ];
  if ((replace || candidate) && spec.index === 'none' && indexes.length === 0)
    warnings.push(`With \`index: none\`, "${spec.collection}" cannot be searched once it is switched.`);
  if (warning && way.via === 'import') warnings.push(warning);

  const encoded = mapping.filter(({ from }) => from?.encoder);
  return {
    target,
    id: existing?.id,
    ...way,
    mapping,
    kept,
    ...((spec.mode === 'update' || spec.mode === 'append') && { mode: spec.mode }),
    key: key?.field,
    hasOtherRows: rowsBefore > 0,
    liveRows: wasLoaded ? rowsBefore : undefined,
    ...(load === 'LoadStateLoading' && { isLoading: true }),
    isHidden: replace,
    copiesValues,
    // Milvus Lite is not safe under concurrent writes, and chunks may run on several workers.
    maxConcurrency: server.kind === 'lite' ? 1 : undefined,
    warnings,
    guesses: design?.guesses,
    layout: {
      create: design && { ...schema, partitions: spec.partition ? (live?.partitions ?? []) : schema.partitions },
      partitions: spec.partition ? [spec.partition] : keepsPartitions ? (input.collection?.partitions ?? []) : [],
      keepsPartitions,
      format,
      isPartitioned: hasPartitionKey || keepsPartitions || schema.partitions.length > 0 || spec.partition !== undefined,
      keeping: keeps.keeping,
      indexes,
      isTiny: !existing && server.kind !== 'lite' && given.rows < MIN_INDEXED_ROWS,
      rowsBefore,
      isExact: wasLoaded || rowsBefore === 0,
      record: {
        encoders: Object.fromEntries(encoded.map(({ field, from }) => [field.name, from!.encoder!])),
        models: input.models,
        ...(design && { columns: design.columns, inferred: design.inferred }),
        ...(replace && { alias: spec.collection }),
        ...(candidate && design && { alias: spec.collection, candidate: { isFresh: candidate.isFresh, copiesValues } }),
      },
    },
  };
}

/** The collection that a name leads to now, with what we know of it. */
async function findCollection(milvus: Milvus, name: string, context: SinkContext): Promise<Live | undefined> {
  const collection = await describeCollection(milvus, name, { readOnly: context.isPreview });
  return collection && { ...collection, record: await readRecord(context.state, collection.id) };
}

/** A job that made a new collection in the place of a lost alias would undo a promotion or a rollback unnoticed. */
async function checkMissingAlias(
  milvus: Milvus,
  alias: string,
  input: SinkInput,
  context: SinkContext,
): Promise<string[]> {
  const last = await lastLive(milvus, context.state, alias);
  if (!last) return [];
  const { cause = 'replace' } = last.record.wentLive ?? {};
  if (input.candidate || cause !== 'replace') throw aliasIsMissing(alias, last);
  return [`Milvus has no alias "${alias}", which last led to "${last.name}". That collection is kept.`];
}

function checkWritable({ name, foreignFields }: Live): void {
  if (foreignFields.length === 0) return;
  throw new JobError(
    'BadInput',
    `"${name}" has fields of types that cannot be written: ${foreignFields.join(', ')}. Load into a new collection.`,
  );
}

/** The server will not know a default of some types, and then refuses the flags that go with one. */
function withClientDefault(entry: FieldMapping): FieldMapping {
  const { field } = entry;
  if (field.default === undefined || field.name === DYNAMIC_COLUMN || canStoreDefault(field)) return entry;
  return { ...entry, field: { ...field, default: undefined }, default: entry.default ?? field.default };
}

function withMetric(entry: FieldMapping, indexes: FieldIndex[], { sync }: SinkInput, existing?: Live): FieldMapping {
  // A sync puts zeros in the place of a vector that it is about to reuse.
  if (!isDense(entry.field) || (sync && entry.from?.encoder)) return entry;
  const planned = indexes.find(({ field }) => field === entry.field.name);
  const index = (existing && planned && existingIndex(existing, planned)) ?? planned?.definition;
  return index?.params.metric_type === 'COSINE' ? { ...entry, isCosine: true } : entry;
}

/** A job never changes the design of a collection that exists. With `mode: replace` the refusal makes a sync rebuild it. */
function checkDesign(
  spec: Spec,
  existing: Live,
  { fields, differences }: Mapped,
  indexes: FieldIndex[],
  server: Server,
): string[] {
  const all = [
    ...differences,
    ...checkFullText(spec, { ...existing, fields }, server),
    ...differentSettings(spec, existing, server),
    ...differentIndexes(existing, indexes, server),
  ];
  if (all.length === 0) return [];
  const problem = `"${spec.collection}" exists, and keeps its design: ${all.join('; ')}.`;
  if (spec.mode === 'replace') throw new JobError('BadInput', problem);
  return [`${problem} To change that, run \`temporal-milvus rebuild\` on this job, and then \`promote\`.`];
}

function expiryWarning({ collection }: Spec, { sync }: SinkInput, { properties }: CollectionSchema): string[] {
  const ttl = Number(properties['collection.ttl.seconds']);
  if (!sync || !(ttl > 0)) return [];
  return [
    `Rows of "${collection}" expire ${ttl} seconds after they are written, and a sync writes only those that ` +
      'change, so unchanged rows will disappear. Set `collection.ttl.seconds` to 0 on the collection to keep them.',
  ];
}

/** Vectors of two models in one field cannot be searched together. */
function checkEncoders(collection: Live, mapping: FieldMapping[]): string[] {
  const { encoders } = collection.record;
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
        'The two cannot be searched together. Run `temporal-milvus rebuild` on this job and then `promote`, or use ' +
        '`mode: replace` to embed every row again in one step.',
    );
  });
}

function notAnAlias(name: string): JobError {
  return new JobError(
    'BadInput',
    `\`mode: replace\` switches an alias, and "${name}" is a collection, which this job will not drop. Either name a new ` +
      'alias as `collection`; or run `temporal-milvus rebuild` on this job, and then `promote` with `--adopt`.',
  );
}
