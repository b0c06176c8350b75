import type { Data, RecordBatch } from 'apache-arrow';
import { z } from 'zod';
import { type BadRow, dataOf, makeBatch, nullData } from '../../data/batches';
import { cast, hasSameLayout } from '../../data/cast';
import { arrowType, type Column, isVector } from '../../data/columns';
import { batchFromArrow, columnsFromArrow } from '../../data/from-arrow';
import { batchFromRows, columnsFromRows, dataFromAnyValues } from '../../data/from-rows';
import { valueReader } from '../../data/read';
import { parseWith } from '../../job/parse';
import { FIELD_TYPES, SCALAR_TYPES } from '../../job/sinks';
import { count, text } from '../../job/values';
import type { CustomSource } from './types';
import type { Piece } from './user-source';

const declaredType = z.preprocess(
  (given) => (typeof given === 'string' ? { type: given } : given),
  z
    .strictObject({ type: z.enum(FIELD_TYPES), dim: count.optional(), elementType: z.enum(SCALAR_TYPES).optional() })
    .refine(
      ({ type, dim }) => (dim !== undefined) === (isVector({ type }) && type !== 'SparseFloatVector'),
      'needs `dim` if it is a dense vector, and only then',
    )
    .refine(({ type, dim = 0 }) => type !== 'BinaryVector' || dim % 8 === 0, 'needs a `dim` that is a multiple of 8')
    .refine(
      ({ type, elementType }) => (elementType !== undefined) === (type === 'Array'),
      'needs `elementType` if it is an Array, and only then',
    ),
);
const declarations = z.object({
  columns: z.record(text, declaredType).default({}),
  key: z.union([text, z.array(text)]).default([]),
  concurrency: count.default(4),
});

export function declarationsOf(name: string, { columns, key, concurrency }: CustomSource) {
  const parsed = parseWith(declarations, { columns, key, concurrency }, `The source "${name}"`);
  const declared = Object.entries(parsed.columns).map(([name, type]): Column => ({ name, ...type, nullable: true }));
  return { declared, key: [parsed.key].flat(), concurrency: parsed.concurrency };
}

/** Rows with the narrowest columns that hold them. Declared types come later, when a misfit can be a bad row. */
export interface Typed {
  batch: RecordBatch;
  columns: Column[];
}

export function typed(piece: Piece, declared: Column[]): Typed {
  if (Array.isArray(piece)) {
    // Once a number and a string have been widened to text, JSON could not tell them apart.
    const isJson = ({ name }: Column) => declared.some((column) => column.name === name && column.type === 'JSON');
    const columns = columnsFromRows(piece).map(
      (column): Column => (isJson(column) ? { name: column.name, type: 'JSON', nullable: column.nullable } : column),
    );
    return { batch: batchFromRows(piece, columns), columns };
  }
  const columns = columnsFromArrow(piece.schema);
  const converted = batchFromArrow(piece, columns);
  // An ES module gets its own copy of Arrow, whose types our copy would write as garbage.
  const batch = makeBatch(columns.map((each) => [each.name, dataOf(converted, each.name).clone(arrowType(each))]));
  return { batch, columns: columns.map((each) => ({ ...each, nullable: dataOf(batch, each.name).nullCount > 0 })) };
}

/** The columns that were found, with the declared types in their place. */
export function withDeclared(found: Column[], declared: Column[]): Column[] {
  const known = found.map((column) => {
    const declaration = declared.find(({ name }) => name === column.name);
    return declaration ? { ...declaration, nullable: column.nullable } : column;
  });
  return [...known, ...declared.filter(({ name }) => !found.some((column) => column.name === name))];
}

/** The rows as the columns `wanted`, each of which is declared or at least as wide. Bad rows are still in the batch. */
export function conform({ batch, columns }: Typed, wanted: Column[], declared: Column[] = []) {
  const bad: BadRow[] = [];
  const dataFor = (to: Column): Data => {
    const from = columns.find(({ name }) => name === to.name);
    if (!from) return nullData(to, batch.numRows);
    const data = dataOf(batch, to.name);
    if (hasSameLayout(from, to)) return data;
    if (!declared.some(({ name }) => name === to.name)) {
      const read = valueReader(from, data);
      return dataFromAnyValues(
        to,
        Array.from({ length: data.length }, (_, row) => read(row)),
      );
    }
    const converted = cast(data, from, to);
    for (const row of converted.bad) bad.push(row);
    return converted.data;
  };
  return { batch: makeBatch(wanted.map((to) => [to.name, dataFor(to)])), bad };
}
