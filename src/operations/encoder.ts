import type { Config } from '../config/schema';
import { type Column, findColumn, isVector } from '../data/columns';
import { readOnlyContext } from '../engine/context';
import { WorkerEnvironment } from '../engine/environment';
import { transformOf } from '../engine/plan/transforms';
import { JobError } from '../job/errors';
import { type Milvus, openMilvus } from '../milvus/client';
import { type Collection, describeCollection, isQueryable } from '../milvus/collections';
import { encoderName, readRecord } from '../state/collection';
import type { UserFunctions } from '../transforms/transform';

export interface EncoderOptions {
  /** A collection or an alias. */
  collection: string;
  connection?: string;
  database?: string;
  /** The vector field. May be left out where the collection has one, or jobs made only one. */
  field?: string;
}

export interface Encoder {
  /** The real collection that the vectors fit. Search this name and not an alias, which may move at any time. */
  readonly collection: string;
  readonly field: string;
  readonly dim: number;
  /** Puts a text, or a vector like the source's, through every step that made the field's vectors. */
  encode(query: string | ArrayLike<number>): Promise<Float32Array>;
  /**
   * Follows the alias to where it now leads, and says whether it had moved. An `encode` that has begun keeps its model,
   * so read `collection` just before you call it.
   */
  refresh(): Promise<boolean>;
  close(): Promise<void>;
}

/** Loads a collection's encoder, which turns a query into a vector with the same model and steps as its rows. */
export async function loadEncoder(config: Config & UserFunctions, options: EncoderOptions): Promise<Encoder> {
  const environment = new WorkerEnvironment(config);
  const close = () => environment.connections.close();
  async function open() {
    const { collection } = await openSearched(environment, options);
    const { field, encode } = await openField(environment, collection, options.field);
    return { encode, names: { collection: collection.name, field: field.name, dim: field.dim! } };
  }

  let current = await open().catch((error) => close().then(() => Promise.reject(error)));
  const encoder: Encoder = {
    ...current.names,
    encode: (query) => current.encode(query),
    async refresh() {
      const next = await open();
      const hasMoved = next.names.collection !== current.names.collection;
      current = next;
      Object.assign(encoder, next.names);
      return hasMoved;
    },
    close,
  };
  return encoder;
}

export async function checkLoaded(milvus: Milvus, { name }: Collection): Promise<void> {
  if (await isQueryable(milvus, name)) return;
  throw new JobError('BadInput', `"${name}" is not loaded, so it cannot be searched. Give it an index and load it.`);
}

export async function openSearched(environment: WorkerEnvironment, options: EncoderOptions, signal?: AbortSignal) {
  const milvus = openMilvus(environment.connections, options, readOnlyContext(environment, signal).signal);
  const collection = await describeCollection(milvus, options.collection, { readOnly: true });
  if (!collection) {
    throw new JobError(
      'BadInput',
      `There is no collection "${options.collection}" in the database "${milvus.database}".`,
    );
  }
  return { milvus, collection };
}

/** A vector field, and the steps that made its vectors. */
export async function openField(
  environment: WorkerEnvironment,
  collection: Collection,
  name?: string,
  signal?: AbortSignal,
) {
  const context = readOnlyContext(environment, signal);
  const { encoders } = await readRecord(context.state, collection.id);
  const field = pickField(collection, encoders, name);
  const steps = encoders[field.name] ?? [];
  const transforms = steps.map((step) => transformOf(context, step));
  const isEmbedded = steps[0]?.spec.type === 'embed';

  async function encode(query: string | ArrayLike<number>): Promise<Float32Array> {
    if (typeof query === 'string' && !isEmbedded) {
      const made = steps.length > 0 ? ` made by ${encoderName(steps)} from vectors` : '';
      throw new JobError(
        'BadInput',
        `No model is known for "${collection.name}.${field.name}"${made}, so a text cannot be searched for. Give a vector.`,
      );
    }
    let value: string | Float32Array = typeof query === 'string' ? query : Float32Array.from(query);
    for (const [index, transform] of transforms.entries()) {
      // A vector is taken to be embedded already.
      if (index === 0 && isEmbedded && typeof value !== 'string') continue;
      value = await transform.encodeQuery!(steps[index]!.settings, value);
    }
    return value as Float32Array;
  }
  return { field, steps, encode, isEmbedded };
}

export function pickField({ fields }: Collection, encoders: object, name?: string): Column {
  const vectors = fields.filter(isVector);
  if (name !== undefined) return findColumn(vectors, name, '`field`');
  const ours = vectors.filter((field) => Object.hasOwn(encoders, field.name));
  const candidates = ours.length > 0 ? ours : vectors;
  if (candidates.length === 1) return candidates[0]!;
  throw new JobError(
    'BadInput',
    `The collection has several vector fields. Name one: ${vectors.map((field) => field.name).join(', ')}.`,
  );
}
