import type { RecordBatch } from 'apache-arrow';
import { type BadRow, dropBadRows, withColumn } from '../../data/batches';
import { buildData } from '../../data/build';
import { type Column, findColumn, type Shape, typeName } from '../../data/columns';
import { JobError } from '../../job/errors';
import { MAX_VARCHAR_BYTES } from '../../job/sinks';
import type { TransformSpec } from '../../job/transforms';
import { columnsReadBy } from '../template-columns';
import type { Applied, Transform } from '../transform';
import { hashKeys } from './hashed';
import { canJoin, joinKeys } from './joined';

const USER = 'The key transform';

export interface KeySettings {
  to: string;
  /** The columns that a key is made of. */
  from: Column[];
  /** A hashed key cannot be turned back into values. */
  isHashed: boolean;
}

export function keyTransform({ to = 'pk', from }: TransformSpec<'key'>): Transform<KeySettings> {
  return {
    async plan(input, sample) {
      if (input.columns.some(({ name }) => name === to)) {
        throw new JobError('BadInput', `${USER} would overwrite the column "${to}". Set \`to\` to another name.`);
      }
      const isHashed = from === undefined;
      const columns = isHashed ? columnsToHash(input) : columnsToJoin([from].flat(), input);
      const settings = { to, from: columns.map(layoutOf), isHashed };
      const reads = columns.map(({ name }) => name);
      return {
        output: {
          columns: [...input.columns, { name: to, type: 'VarChar', nullable: false }],
          key: [to],
          keyIsUnique:
            input.keyIsUnique &&
            input.key.length > 0 &&
            // A unique index lets any number of rows be null.
            input.key.every((key) => columns.some(({ name, nullable }) => name === key && !nullable)),
        },
        settings,
        sample: withKeys(sample, settings).batch,
        reads,
      };
    },

    open: async (_input, settings) => async (batch) => withKeys(batch, settings),
  };
}

/** The step itself, for any batch that has the columns `from`. */
export function withKeys(batch: RecordBatch, { to, from, isHashed }: KeySettings): Applied {
  const keys = isHashed ? hashKeys(batch, from) : joinKeys(batch, from);
  const field = from.map(({ name }) => name).join(', ');
  const bad: BadRow[] = [];
  keys.forEach((key, row) => {
    const bytes = Buffer.byteLength(key ?? '');
    if (key === null) bad.push({ row, field, reason: 'is null, so there is nothing to make a key of' });
    else if (bytes > MAX_VARCHAR_BYTES) {
      const reason = `makes a key of ${bytes} bytes, over the limit of ${MAX_VARCHAR_BYTES}; without \`from\` the key is a hash`;
      bad.push({ row, field, reason });
    }
  });
  return { batch: dropBadRows(withColumn(batch, to, buildData({ type: 'VarChar' }, keys)), bad), bad };
}

function layoutOf({ name, type, nullable, dim, elementType }: Column): Column {
  return { name, type, nullable, dim, elementType };
}

function columnsToJoin(names: string[], input: Shape): Column[] {
  return names.map((name) => {
    const column = findColumn(input.columns, name, USER);
    if (canJoin(column)) return column;
    throw new JobError(
      'BadInput',
      `${USER} cannot join "${column.name}", which is ${typeName(column)}. ` +
        'List only columns of text, numbers, booleans or bytes, or leave `from` out to hash the whole row.',
    );
  });
}

/** A vector that a model made may differ on the next run, so the text that it was made of stands in for it. */
function columnsToHash({ columns }: Shape): Column[] {
  return columns.filter(({ name, origin, encoder = [] }) => {
    const model = encoder.find(({ spec }) => spec.type === 'embed' || spec.type === 'pca')?.spec;
    if (origin !== undefined || !model) return true;
    if (model.type === 'embed' && columnsReadBy(model.from, columns)) return false;
    throw new JobError(
      'BadInput',
      `${USER} cannot hash "${name}", since a model made it and it may differ on the next run. ` +
        `Move the key transform before the ${model.type} transform.`,
    );
  });
}
