import type { RecordBatch } from 'apache-arrow';
import { bitmap, dataOf, dropBadRows, flatValues, vectorData, withColumn } from '../data/batches';
import { cast } from '../data/cast';
import { type Column, findColumn, isVector, type Shape } from '../data/columns';
import { fitIndexes } from '../data/index-fit';
import { asFloatVector } from '../data/infer';
import { JobError } from '../job/errors';
import type { Applied } from './transform';

/** A step that makes one float vector from another: what it reads, and where the result goes. */
export class VectorStep {
  readonly source: Column;
  /** The dimension of the vectors that go in. */
  readonly dim: number;
  private readonly floats: Column;
  private readonly to: string;

  /** While an earlier pca has still to choose the column's dimension, that of the placeholders in `sample` stands in. */
  constructor(
    private readonly user: string,
    private readonly input: Shape,
    { field, to = field }: { field: string; to?: string },
    sample?: RecordBatch,
  ) {
    this.source = findColumn(input.columns, field, user);
    this.floats = asFloatVector(this.source, user);
    this.dim = this.floats.dim ?? dataOf(sample!, this.source.name).stride;
    this.to = to === field ? this.source.name : to;
    if (this.to !== this.source.name && input.columns.some(({ name }) => name === to)) {
      throw new JobError('BadInput', `${user} would overwrite the column "${to}". Give \`to\` another name.`);
    }
  }

  /** Refuses a result that is longer than what goes in. */
  checkFits(dim: number): void {
    if (dim <= this.dim) return;
    throw new JobError(
      'BadInput',
      `${this.user} asks for ${dim} dimensions, but "${this.source.name}" has only ${this.dim}. Lower \`dim\`.`,
    );
  }

  /** The part of a plan that all such steps share. `dim` is absent while it is still to be learned. */
  describe(dim: number | undefined) {
    const { name, nullable, milvus, metric } = this.source;
    const isInPlace = this.to === name;
    const made: Column = { name: this.to, type: 'FloatVector', nullable, dim, ...(metric && { metric }) };
    if (isInPlace && milvus && isVector(this.source)) made.milvus = dim ? fitIndexes(milvus, dim) : milvus;
    const { columns } = this.input;
    return {
      output: {
        ...this.input,
        columns: isInPlace ? columns.map((column) => (column.name === name ? made : column)) : [...columns, made],
      },
      makes: { from: name, to: this.to },
      reads: [name],
    };
  }

  /** The vectors of the rows that have a sound one, row after row. */
  read(batch: RecordBatch): Float32Array {
    const { data, bad } = this.cast(batch);
    const values = flatValues(data);
    if (bad.length === 0 && data.nullCount === 0) return values;
    const badRows = new Set(bad.map(({ row }) => row));
    const kept = new Float32Array(values.length);
    let end = 0;
    for (let row = 0; row < data.length; row++) {
      if (badRows.has(row) || !data.getValid(row)) continue;
      kept.set(values.subarray(row * this.dim, (row + 1) * this.dim), end);
      end += this.dim;
    }
    return kept.subarray(0, end);
  }

  /** Puts the vectors through `change`, which gives `dim` numbers for each. A null stays null. */
  async apply(
    batch: RecordBatch,
    dim: number,
    change: (values: Float32Array) => Float32Array | Promise<Float32Array>,
  ): Promise<Applied> {
    const { data, bad } = this.cast(batch);
    const nulls = data.nullCount > 0 ? bitmap(data.length, (row) => data.getValid(row)) : undefined;
    const made = vectorData({ type: 'FloatVector', dim }, await change(flatValues(data)), nulls);
    return { batch: dropBadRows(withColumn(batch, this.to, made), bad), bad };
  }

  private cast(batch: RecordBatch) {
    return cast(dataOf(batch, this.source.name), this.source, this.floats);
  }
}

/** A search query, checked to be a vector like those that went into the step. */
export function queryVector(query: string | Float32Array, dim: number): Float32Array {
  if (typeof query !== 'string' && query.length === dim) return query;
  const given = typeof query === 'string' ? 'is text' : `has ${query.length} dimensions`;
  throw new JobError(
    'BadInput',
    `The query ${given}, but this field was made from vectors of ${dim} dimensions. Give such a vector.`,
  );
}
