import type { RecordBatch } from 'apache-arrow';
import { dataOf, makeBatch } from '../data/batches';
import { type Column, findColumn, PARTITION_COLUMN, type Shape } from '../data/columns';
import { JobError } from '../job/errors';
import type { TransformSpec } from '../job/transforms';
import type { Transform } from './transform';

const USER = 'The select transform';

type Choice = [name: string, from: string];

export function selectTransform({ fields }: TransformSpec<'select'>): Transform<Choice[]> {
  return {
    async plan(input, sample) {
      const choices = choose(fields, input);
      const columns = choices.map(([name, from], index): Column => {
        const { milvus, ...column } = findColumn(input.columns, from, USER);
        // Of a column kept twice, only one can be the partition key or hold a named index.
        const isFirst = choices.findIndex(([, other]) => other === from) === index;
        return { ...column, name, ...(milvus && isFirst && { milvus }) };
      });
      const key = input.key.flatMap((old) => choices.find(([, from]) => from === old)?.[0] ?? []);
      const keepsKey = key.length === input.key.length;
      return {
        output: { columns, key: keepsKey ? key : [], keyIsUnique: keepsKey && input.keyIsUnique },
        settings: choices,
        sample: select(sample, choices),
        reads: [],
      };
    },

    open: async (_input, choices) => async (batch) => ({ batch: select(batch, choices) }),
  };
}

function choose(fields: string[] | Record<string, string>, input: Shape): Choice[] {
  const written = Array.isArray(fields) ? fields.map((name): Choice => [name, name]) : Object.entries(fields);
  const choices = written.map(([name, from]): Choice => [name, findColumn(input.columns, from, USER).name]);
  const names = choices.map(([name]) => name);
  if (names.length === 0) throw new JobError('BadInput', `${USER} keeps no column. Name at least one in \`fields\`.`);
  const duplicate = names.find((name, index) => names.indexOf(name) !== index);
  if (duplicate) throw new JobError('BadInput', `${USER} lists "${duplicate}" twice. Remove one.`);

  const hasPartitions = input.columns.some(({ name }) => name === PARTITION_COLUMN);
  if (hasPartitions && !names.includes(PARTITION_COLUMN)) choices.push([PARTITION_COLUMN, PARTITION_COLUMN]);
  return choices;
}

function select(batch: RecordBatch, choices: Choice[]): RecordBatch {
  return makeBatch(choices.map(([name, from]) => [name, dataOf(batch, from)]));
}
