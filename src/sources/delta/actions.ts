import { setImmediate } from 'node:timers/promises';
import { DataType, Vector } from 'apache-arrow';
import { z } from 'zod';
import { openParquet } from '../../formats/parquet-read';
import { JobError } from '../../job/errors';
import type { Store, StoredFile } from '../../storage/store';

const NEWLINE = 10;

const deletionVector = z.object({
  storageType: z.string(),
  pathOrInlineDv: z.string(),
  offset: z.int().nonnegative().nullish(),
  sizeInBytes: z.int().nonnegative(),
  cardinality: z.int().nonnegative(),
});

const file = z.object({
  path: z.string(),
  dataChange: z.boolean().nullish(),
  deletionVector: deletionVector.nullish(),
});
const strings = z.record(z.string(), z.string().nullable());

/** The parts of the log that a reader needs. The protocol has readers ignore all others. */
const action = z.object({
  add: file
    .extend({
      partitionValues: strings.nullish(),
      modificationTime: z.number().nullish(),
      stats: z.string().nullish(),
      stats_parsed: z.object({ numRecords: z.number().nullish() }).nullish(),
    })
    .nullish(),
  remove: file.nullish(),
  metaData: z
    .object({
      id: z.string(),
      schemaString: z.string(),
      partitionColumns: z.array(z.string()),
      configuration: strings.nullish(),
    })
    .nullish(),
  protocol: z.object({ minReaderVersion: z.int(), readerFeatures: z.array(z.string()).nullish() }).nullish(),
  sidecar: z.object({ path: z.string() }).nullish(),
});

export type Action = z.output<typeof action>;
export type DeletionVector = z.output<typeof deletionVector>;

/** A checkpoint's removes are only tombstones for VACUUM. */
const CHECKPOINT_COLUMNS = ['add', 'metaData', 'protocol', 'sidecar'];
/** Statistics and values as structs can be wide, and are of no use here. */
const UNUSED_FIELDS = new Set(['partitionValues_parsed', 'minValues', 'maxValues', 'nullCount', 'tags']);

/** The actions of a commit, a checkpoint or a sidecar. */
export async function* readActions(store: Store, file: StoredFile): AsyncIterable<Action> {
  const isJson = file.key.endsWith('.json');
  const damaged = () =>
    new JobError(
      'BadData',
      `${store.url(file.key)} is damaged or cut short. Restore it, or choose an earlier \`version\`.`,
    );
  if (file.size === 0) throw damaged();
  for await (const entry of isJson ? lines(store.stream(file.key)) : records(store, file)) {
    let parsed: Action;
    try {
      parsed = action.parse(typeof entry === 'string' ? JSON.parse(entry) : entry);
    } catch {
      throw damaged();
    }
    yield parsed;
  }
}

async function* lines(bytes: AsyncIterable<Uint8Array>): AsyncIterable<string> {
  let rest = Buffer.alloc(0);
  for await (const piece of bytes) {
    rest = Buffer.concat([rest, piece]);
    const end = rest.lastIndexOf(NEWLINE) + 1;
    yield* rest
      .toString('utf8', 0, end)
      .split('\n')
      .filter((line) => line.trim());
    rest = rest.subarray(end);
  }
  if (rest.toString().trim()) yield rest.toString();
}

async function* records(store: Store, file: StoredFile): AsyncIterable<unknown> {
  const reader = await openParquet(store, file);
  const columns = reader.schema.fields.map(({ name }) => name).filter((name) => CHECKPOINT_COLUMNS.includes(name));
  for await (const batch of reader.read({ columns })) {
    const recordAt = plainReader(new Vector([batch.data]));
    for (let row = 0; row < batch.numRows; row++) {
      if (row % 4096 === 4095) await setImmediate();
      yield recordAt(row);
    }
  }
}

/** Gives the values of a checkpoint's column as a JSON commit would hold them. */
function plainReader(vector: Vector): (row: number) => unknown {
  const { type } = vector;
  if (DataType.isStruct(type)) {
    const fields = type.children.flatMap(({ name }, index) =>
      UNUSED_FIELDS.has(name) ? [] : [[name, plainReader(vector.getChildAt(index)!)] as const],
    );
    return (row) => (vector.isValid(row) ? Object.fromEntries(fields.map(([name, at]) => [name, at(row)])) : null);
  }
  return (row) => {
    const value = vector.get(row);
    if (value === null) return null;
    if (DataType.isMap(type)) return Object.fromEntries(value);
    if (DataType.isList(type)) return [...value];
    return typeof value === 'bigint' ? Number(value) : value;
  };
}
