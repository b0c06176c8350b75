import type { RecordBatch } from 'apache-arrow';
import type { BadRow } from '../../data/batches';
import { BATCH_BYTES, cutByBytes, dropBadRows, emptyBatch, keepRows, sliceRows } from '../../data/batches';
import type { Column } from '../../data/columns';
import { isVector } from '../../data/columns';
import { concatBatches } from '../../data/concat';
import { previewRow } from '../../data/json';
import { futureKeys } from '../../data/keys';
import type { Reject } from '../../job/report';
import type { Tally } from '../../job/tally';
import { addTallies, MAX_EXAMPLES, quoteKey } from '../../job/tally';
import { conform } from '../../sinks/conform';
import type { Applied, Apply } from '../../transforms/transform';
import { piecesOf } from '../../transforms/transform';
import type { Route } from '../plan/plan';
import { fanOutOf, keyColumnAt, shapeAt } from '../plan/plan';
import { asColumns } from './columns';

const MAX_BATCH_ROWS = 50_000;

/** Takes bad rows, which were found before step `position`. It throws to stop the job. */
export type OnReject = (rejects: Reject[], position: number, rows?: RejectedRows) => void | Promise<void>;

export interface RejectedRows {
  batch: RecordBatch;
  columns: Column[];
}

/** Takes batches of rows through a job's steps to its sink's fields, and accounts for every row that does not come out. */
export class Pipeline {
  tally: Tally = {};
  private readonly opened = new Map<number, Apply>();

  constructor(
    readonly route: Route,
    private readonly openStep: (position: number) => Promise<Apply>,
    private readonly onReject: OnReject,
  ) {}

  /** Counts rows that have the source's columns `given` as read, and gives them the columns of the job's input. */
  async admit(rows: RecordBatch, given: Column[]): Promise<RecordBatch> {
    this.count({ read: rows.numRows });
    const { batch, bad } = asColumns(rows, given, this.route.input.columns);
    await this.reject(rows, 0, bad, given);
    return batch;
  }

  /** Takes rows that are before step `start` to before step `end`. No batch that comes out is empty. */
  async *transform(batch: RecordBatch, start: number, end: number): AsyncIterable<RecordBatch> {
    if (batch.numRows === 0) return;
    if (start >= end) return yield batch;
    for await (const { batch: next, added } of this.apply(batch, start)) {
      for (const piece of added ? this.inSmallBatches(next, start + 1) : [next])
        yield* this.transform(piece, start + 1, end);
    }
  }

  /** As `transform`, for steps that add no rows. */
  async transformWhole(batch: RecordBatch, start: number, end: number): Promise<RecordBatch> {
    const pieces: RecordBatch[] = [];
    for await (const piece of this.transform(batch, start, end)) pieces.push(piece);
    return pieces.length > 0 ? concatBatches(pieces) : emptyBatch(shapeAt(this.route, end).columns);
  }

  /** A pipeline for a trial: it rejects rows as this one does, and adds nothing else to its tally. */
  uncounted(onReject: OnReject): Pipeline {
    return new Pipeline(this.route, this.openStep, async (...rejected) => {
      await onReject(...rejected);
      await this.onReject(...rejected);
    });
  }

  /** Runs one step. One that adds rows may give them in several pieces. */
  async *apply(batch: RecordBatch, position: number): AsyncIterable<Applied> {
    if (!this.opened.has(position)) this.opened.set(position, await this.openStep(position));
    const applied = await this.opened.get(position)!(batch);
    let filtered = batch.numRows - (await this.reject(batch, position, applied.bad ?? []));
    for await (const piece of piecesOf(applied)) {
      const { added = 0, usage } = piece;
      filtered -= piece.batch.numRows - added;
      this.count({ added, usage: usage && { [position]: usage } });
      yield piece;
    }
    this.count({ filtered });
  }

  /** Turns rows that have been through every step into the sink's fields. */
  async conform(batch: RecordBatch): Promise<RecordBatch> {
    const { batch: fields, bad, notices } = conform(batch, this.route.sink);
    for (const { text, rows } of notices) this.notice(batch, text, rows);
    await this.reject(batch, this.route.steps.length, bad);
    return fields;
  }

  /** Rejects the rows before step `position` whose key the sink would refuse. */
  async withKeys(batch: RecordBatch, position: number): Promise<RecordBatch> {
    if (batch.numRows === 0) return batch;
    const { sink } = this.route;
    const mapping = [{ field: sink.key!, from: keyColumnAt(this.route, position)! }];
    return this.without(batch, position, conform(batch, { ...sink, mapping }).bad);
  }

  /** Rejects these rows of a batch that is before step `position`, and gives the others. */
  async without(batch: RecordBatch, position: number, bad: BadRow[]): Promise<RecordBatch> {
    await this.reject(batch, position, bad);
    return dropBadRows(batch, bad);
  }

  /** Cuts rows that are before step `position` so that they stay small once the steps have added rows and vectors. */
  *inSmallBatches(batch: RecordBatch, position: number): Iterable<RecordBatch> {
    const vectors = shapeAt(this.route).columns.filter(isVector);
    const vectorBytes = vectors.reduce((sum, { dim = 0 }) => sum + 4 * dim, 0);
    const rowsOut = Math.min(MAX_BATCH_ROWS, (2 * BATCH_BYTES) / vectorBytes);
    const maxRows = Math.ceil(rowsOut / fanOutOf(this.route.steps.slice(position)));
    for (const piece of cutByBytes(batch, 2 * BATCH_BYTES)) {
      for (let start = 0; start < piece.numRows; start += maxRows) yield sliceRows(piece, start, start + maxRows);
    }
  }

  count(tally: Tally): void {
    this.tally = addTallies(this.tally, tally);
  }

  /** Names the rows by their keys as the source wrote them. */
  private notice(batch: RecordBatch, text: string, rows: number[]): void {
    const column = keyColumnAt(this.route, this.route.steps.length);
    const keyOf = (row: number) => quoteKey(`${previewRow(batch, [column!], row)[column!.name]}`);
    const keys = column ? rows.slice(0, MAX_EXAMPLES).map(keyOf) : [];
    this.count({ notices: { [text]: { rows: rows.length, keys } } });
  }

  /** Gives the number of rows rejected, each for the first reason found. */
  private async reject(
    batch: RecordBatch,
    position: number,
    bad: BadRow[],
    columns = shapeAt(this.route, position).columns,
  ): Promise<number> {
    if (bad.length === 0) return 0;
    const firstOfEachRow = new Map(bad.toReversed().map((each) => [each.row, each]));
    const keyOf = this.keyReader(batch, position, columns);
    const rejects = [...firstOfEachRow.values()]
      .sort((a, b) => a.row - b.row)
      .map(({ row, field, reason }) => {
        const values = previewRow(batch, columns, row);
        return { key: keyOf(row, values), field, reason, row: values };
      });
    await this.onReject(rejects, position, { batch: keepRows(batch, (row) => firstOfEachRow.has(row)), columns });
    return rejects.length;
  }

  /** The sink's key where the row has a sound one, and otherwise whatever tells the user which row it is. */
  private keyReader(batch: RecordBatch, position: number, columns: Column[]) {
    const { route } = this;
    const column = columns.find(({ name }) => name === keyColumnAt(route, position)?.name);
    const keys = column ? futureKeys(batch, column, route.sink.key!) : [];
    const names = column ? [column.name] : shapeAt(route, position).key;
    return (row: number, values: Record<string, unknown>) =>
      keys[row] ?? (names.map((name) => values[name] ?? '').join(', ') || null);
  }
}
