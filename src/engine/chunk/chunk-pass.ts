import type { RecordBatch } from 'apache-arrow';
import { BATCH_BYTES, type BadRow, cutByBytes, dropBadRows, sliceRows } from '../../data/batches';
import { type Column, isVector } from '../../data/columns';
import { previewRow } from '../../data/json';
import { futureKeys } from '../../data/keys';
import { readArrow } from '../../formats/arrow-stream';
import { JobError, START_AGAIN } from '../../job/errors';
import type { Reject } from '../../job/report';
import { addTallies, type Tally, tooManyBadRows } from '../../job/tally';
import { conform } from '../../sinks/conform';
import type { Apply } from '../../transforms/transform';
import type { JobContext } from '../context';
import { keyColumnAt, type Plan, shapeAt } from '../plan/plan';
import { loadChunk } from '../plan/store';
import { metricOf, transformOf } from '../plan/transforms';
import { asColumns } from './columns';
import { describeReject, rejectFiles } from './rejects';
import { sourceOf } from './source';
import { copyFiles } from './staged-rows';

/** One pass of one chunk's rows through the job's steps, which accounts for every row that does not come out. */
export class ChunkPass {
  tally: Tally = {};
  readonly rejects: Reject[] = [];
  private readonly opened = new Map<number, Apply>();

  /** A pass with no `name` goes over rows whose rejects another pass records. */
  constructor(
    readonly context: JobContext,
    readonly plan: Plan,
    readonly chunk: number,
    private readonly name?: string,
  ) {}

  /** The step before which `read` gives the rows. */
  get start(): number {
    return this.plan.copiedAt ?? 0;
  }

  /** The chunk's staged copy if it has one, and otherwise its rows in the source. */
  async *read(): AsyncIterable<RecordBatch> {
    const { context, plan } = this;
    const isCopy = plan.copiedAt !== undefined;
    for await (const given of context.pace(this.inSmallBatches(isCopy ? await this.copy() : await this.source()))) {
      this.count({ rows: given.numRows, read: isCopy ? 0 : given.numRows });
      if (isCopy) {
        yield given;
        continue;
      }
      const { batch, bad } = asColumns(given, plan.source.columns, plan.input.columns);
      await this.reject(given, 0, bad, plan.source.columns);
      yield batch;
    }
  }

  /** The chunk's rows as they are before step `end`. */
  async *rowsAt(end: number): AsyncIterable<RecordBatch> {
    for await (const batch of this.read()) {
      const rows = await this.transform(batch, this.start, end);
      if (rows.numRows > 0) yield rows;
    }
  }

  /** The chunk's rows with the sink's fields. */
  async *fields(): AsyncIterable<RecordBatch> {
    for await (const batch of this.rowsAt(this.plan.steps.length)) yield await this.conform(batch);
  }

  async transform(batch: RecordBatch, start: number, end: number): Promise<RecordBatch> {
    for (let position = start; position < end && batch.numRows > 0; position++) {
      const { batch: next, bad = [], usage } = await (await this.open(position))(batch);
      const rejected = await this.reject(batch, position, bad);
      this.count({ filtered: batch.numRows - next.numRows - rejected, usage: usage && { [position]: usage } });
      batch = next;
    }
    return batch;
  }

  async conform(batch: RecordBatch): Promise<RecordBatch> {
    const { batch: fields, bad } = conform(batch, this.plan.sink);
    await this.reject(batch, this.plan.steps.length, bad);
    return fields;
  }

  /** Rejects the rows before step `position` whose key the sink would refuse. */
  async withKeys(batch: RecordBatch, position: number): Promise<RecordBatch> {
    if (batch.numRows === 0) return batch;
    const [column, key] = [keyColumnAt(this.plan, position)!, this.plan.sink.key!];
    const { bad } = conform(batch, { ...this.plan.sink, mapping: [{ field: key, from: column }] });
    await this.reject(batch, position, bad);
    return dropBadRows(batch, bad);
  }

  count(tally: Tally): void {
    this.tally = addTallies(this.tally, tally);
  }

  async saveRejects(): Promise<void> {
    const { context, name, rejects } = this;
    if (!name) return;
    const records = rejectFiles(context.state, context.folder, name);
    // An empty record overrules that of an earlier attempt, whose rows have since been fixed.
    if (rejects.length > 0 || (await records.latest(this.chunk)))
      await records.write(this.chunk, context.stamp, rejects);
  }

  private async source(): Promise<AsyncIterable<RecordBatch>> {
    const { context, plan } = this;
    const { part } = await loadChunk(context, plan, this.chunk);
    return sourceOf(context, plan.job).read(plan.source, part, context.staging.folder(`${plan.scratch}/source`));
  }

  private async copy(): Promise<AsyncIterable<RecordBatch>> {
    const record = await copyFiles(this.context, this.start).latest(this.chunk);
    if (record) return readArrow(this.context.staging, record.meta.rows);
    throw new JobError('BadData', `The staged copy of chunk ${this.chunk + 1} is gone. ${START_AGAIN}`);
  }

  /** Small enough now, and also once the steps have added their vectors. */
  private async *inSmallBatches(batches: AsyncIterable<RecordBatch>): AsyncIterable<RecordBatch> {
    const vectorBytes = shapeAt(this.plan).columns.reduce(
      (sum, column) => sum + (isVector(column) ? 4 * (column.dim ?? 0) : 0),
      0,
    );
    const maxRows = Math.min(50_000, Math.ceil((2 * BATCH_BYTES) / vectorBytes));
    for await (const batch of batches) {
      for (const piece of cutByBytes(batch, 2 * BATCH_BYTES)) {
        for (let start = 0; start < piece.numRows; start += maxRows) yield sliceRows(piece, start, start + maxRows);
      }
    }
  }

  private async open(position: number): Promise<Apply> {
    const { context, plan } = this;
    if (!this.opened.has(position)) {
      const { spec, learns, input, settings } = plan.steps[position]!;
      const job = context.staging.folder(`${plan.scratch}/step-${position}`);
      const transform = transformOf(context, { spec, model: learns?.model }, metricOf(plan.job));
      this.opened.set(
        position,
        await transform.open(input, settings, { job, chunk: job.folder(`chunk-${this.chunk}`) }),
      );
    }
    return this.opened.get(position)!;
  }

  /** Gives the number of rows rejected, each for the first reason found. */
  private async reject(
    batch: RecordBatch,
    position: number,
    bad: BadRow[],
    columns = shapeAt(this.plan, position).columns,
  ): Promise<number> {
    if (bad.length === 0) return 0;
    const firsts = [...new Map(bad.toReversed().map((each) => [each.row, each])).values()].sort(
      (a, b) => a.row - b.row,
    );
    if (!this.name) return firsts.length;

    const keyOf = this.keyReader(batch, position, columns);
    for (const { row, field, reason } of firsts) {
      const values = previewRow(batch, columns, row);
      this.rejects.push({ key: keyOf(row, values), field, reason, row: values });
    }
    this.count({ rejected: firsts.length, firstReject: describeReject(this.rejects[0]!) });

    const { maxBadRows } = this.plan.job;
    if (this.rejects.length <= maxBadRows) return firsts.length;
    await this.saveRejects();
    throw new JobError('BadRows', tooManyBadRows(this.tally, maxBadRows));
  }

  /** The sink's key where the row has a sound one, and otherwise whatever tells the user which row it is. */
  private keyReader(batch: RecordBatch, position: number, columns: Column[]) {
    const { plan } = this;
    const column = columns.find(({ name }) => name === keyColumnAt(plan, position)?.name);
    const keys = column ? futureKeys(batch, column, plan.sink.key!) : [];
    const names = column ? [column.name] : shapeAt(plan, position).key;
    return (row: number, values: Record<string, unknown>) =>
      keys[row] ?? (names.map((name) => values[name] ?? '').join(', ') || null);
  }
}
