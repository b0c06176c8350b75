import type { CollectionSchema } from '../../data/collection';
import { isVector } from '../../data/columns';
import { JobError } from '../../job/errors';
import { MAX_DIMENSION } from '../../job/values';
import { schemaYaml } from '../../job/yaml';
import type { Server } from '../../milvus/server';
import type { SinkInput } from '../sink';
import { noVector, severalVectors } from './vectors';

/** Milvus's `proxy.maxFieldNum`, unless its operator has raised it. */
export const MAX_FIELDS = 64;

/** Refuses a schema that the server would, and gives warnings about one that only this server takes. */
export function checkSchema(schema: CollectionSchema, { columns, sample }: SinkInput, server: Server): string[] {
  const refuse = (message: string) => {
    throw new JobError('BadInput', message);
  };
  const all = [...schema.fields, ...schema.functions.flatMap(({ outputs }) => outputs)];
  const vectors = all.filter(isVector);
  const key = all.find(({ name }) => name === schema.primaryKey)!;

  if (key.type !== 'Int64' && key.type !== 'VarChar') {
    refuse(
      `The key "${key.name}" is ${key.type}, and Milvus takes only Int64 or VarChar. ` +
        `Set ${schemaYaml([key.name, { type: 'VarChar' }])} in the sink, or another \`primaryKey\`.`,
    );
  }
  if (vectors.length === 0) throw noVector(columns, sample);
  if (vectors.length > 1 && !server.has('severalVectors')) {
    const problem = `${server.whyNot('severalVectors')}. It takes one vector field, and the rows have several.`;
    throw severalVectors(
      columns.filter(({ name }) => vectors.some(({ origin }) => origin === name)),
      sample,
      problem,
    );
  }
  for (const { name, type, dim = 0 } of all) {
    if (!server.has(type as never)) {
      refuse(
        `The field "${name}" is ${type}. ${server.whyNot(type as never)}. ` +
          "Give it another `type` in the sink's `schema`, or leave it out with a `select` transform.",
      );
    }
    if (dim > MAX_DIMENSION && type !== 'BinaryVector') {
      refuse(
        `The vector "${name}" has ${dim} dimensions, over the limit of ${MAX_DIMENSION}. ` +
          'Shorten it with a `truncate` transform.',
      );
    }
  }

  if (all.length <= MAX_FIELDS) return [];
  const problem =
    `The collection would have ${all.length} fields, over Milvus's limit of ${MAX_FIELDS}. Set \`dynamic: true\` in the ` +
    'sink, which makes the last columns dynamic keys, or keep fewer with a `select` transform.';
  if (server.kind === 'lite') return [`${problem} Milvus Lite has no such limit.`];
  return refuse(`${problem} If your server's \`proxy.maxFieldNum\` is higher, create the collection first.`);
}
