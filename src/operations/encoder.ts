import type { Config } from '../config/schema';
import { type Column, findColumn, isVector } from '../data/columns';
import { readOnlyContext } from '../engine/context';
import { WorkerEnvironment } from '../engine/environment';
import { transformOf } from '../engine/plan/transforms';
import { JobError } from '../job/errors';
import { openMilvus } from '../milvus/client';
import { type Collection, describeCollection } from '../milvus/collections';
import { encoderName, readRecord } from '../state/collection';
import type { UserFunctions } from '../transforms/transform';

export interface EncoderOptions {
  /** A collection or an alias. */
  collection: string;
  connection?: string;
  database?: string;
  /** The vector field. May be left out where the collection has one, or we made only one. */
  field?: string;
}

export interface Encoder {
  /** The collection that the vectors are for. After an alias has moved, load the encoder again. */
  collection: string;
  field: string;
  dim: number;
  /** Puts a text, or a vector like the source's, through every step that made the field's vectors. */
  encode(query: string | ArrayLike<number>): Promise<Float32Array>;
  close(): Promise<void>;
}

/** Gives what turns a query into a vector for a collection, in the way that a job made the collection's own. */
export async function loadEncoder(config: Config & UserFunctions, options: EncoderOptions): Promise<Encoder> {
  const environment = new WorkerEnvironment(config);
  const close = () => environment.connections.close();
  try {
    const { collection } = await openSearched(environment, options);
    const { field, encode } = await openField(environment, collection, options.field);
    return { collection: collection.name, field: field.name, dim: field.dim!, encode, close };
  } catch (error) {
    await close();
    throw error;
  }
}

export async function openSearched(environment: WorkerEnvironment, options: EncoderOptions) {
  const milvus = openMilvus(environment.connections, options, readOnlyContext(environment).signal);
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
export async function openField(environment: WorkerEnvironment, collection: Collection, name?: string) {
  const context = readOnlyContext(environment);
  const { encoders } = await readRecord(context.state, collection.id);
  const field = pickField(collection.fields.filter(isVector), Object.keys(encoders), name);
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
  return { field, encode, isEmbedded };
}

function pickField(vectors: Column[], encoded: string[], name?: string): Column {
  if (name !== undefined) return findColumn(vectors, name, 'The search');
  const ours = vectors.filter((field) => encoded.includes(field.name));
  const candidates = ours.length > 0 ? ours : vectors;
  if (candidates.length === 1) return candidates[0]!;
  throw new JobError(
    'BadInput',
    `The collection has several vector fields. Name one: ${vectors.map((field) => field.name).join(', ')}.`,
  );
}
