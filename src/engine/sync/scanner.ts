import type { RecordBatch } from 'apache-arrow';
import { batchBytes, makeBatch, sliceRows } from '../../data/batches';
import { buildData } from '../../data/build';
import { writeArrow } from '../../formats/arrow-stream';
import type { Reject } from '../../job/report';
import { addTallies, type Tally } from '../../job/tally';
import { Seen, SightingTable } from '../../state/ledger/sightings';
import { blankRows } from '../../transforms/embed/texts';
import { BEFORE_PARSING, ChunkPass } from '../chunk/chunk-pass';
import type { OnReject, RejectedRows } from '../chunk/pipeline';
import { type JobContext, workOf } from '../context';
import { type Plan, shapeAt } from '../plan/plan';
import { PATHS } from '../staging/layout';
import { hasherOf } from './hashes';
import { keepsKeys, keyColumnsAt, keysIn, mayChangeKeys, splits } from './keys';
import type { Slice } from './work';

const SLICE_BYTES = 32 * 2 ** 20;

/** Takes rows of the source to where a sync compares them, and notes what becomes of each key. */
export class Scanner {
  readonly pass: ChunkPass;
  readonly sightings = new SightingTable();
  /** Rejected rows that could be those of any key. */
  private unkeyed = 0;
  /** Those whose key is right only if the user's functions leave keys alone. */
  private presumed = 0;
  private haveKeysChanged = false;

  constructor(
    private readonly context: JobContext,
    private readonly plan: Plan,
    private readonly chunk: number,
    onReject: OnReject,
  ) {
    this.pass = new ChunkPass(context, plan, chunk, (rejects, position, rows) => {
      this.noteRejects(rejects, position, rows);
      return onReject(rejects, position, rows);
    });
  }

  get tally(): Tally {
    const unkeyed = this.unkeyed + (this.haveKeysChanged ? this.presumed : 0);
    return addTallies(this.pass.pipeline.tally, { unkeyed });
  }

  /** The rows that are to be compared, with their keys. */
  async *rows(batches: AsyncIterable<RecordBatch>): AsyncIterable<[RecordBatch, string[]]> {
    const { plan } = this;
    const { scanAt, ledger } = plan.sync!;
    for await (const given of batches) {
      const transformed = await this.pass.pipeline.transformWhole(given, 0, scanAt);
      if (transformed.numRows > 0) this.haveKeysChanged ||= !keepsKeys(plan, given, transformed);
      const batch = await this.screen(transformed);
      const keys = batch.numRows > 0 ? (keysIn(plan, batch, keyColumnsAt(plan, scanAt)!) as string[]) : [];
      // A key that is listed and has no entry would be read again by every run.
      if (batch.numRows < given.numRows && plan.job.sync!.deletes && ledger!.sourceKey && !mayChangeKeys(plan, 0))
        this.note(keysIn(plan, given, [ledger!.sourceKey]), Seen.filtered);
      if (batch.numRows > 0) yield [batch, keys];
    }
  }

  /** Stages those rows in files of about one unit each, and notes each with its hash. */
  async stage(batches: AsyncIterable<RecordBatch>): Promise<Slice[]> {
    const { context, plan } = this;
    const { scanAt, ledger } = plan.sync!;
    const hasher = hasherOf(context, plan);
    const slices: Slice[] = [];
    let [waiting, rows, bytes, position] = [[] as RecordBatch[], 0, 0, 0];
    const flush = async () => {
      const file = PATHS.rows(scanAt, this.chunk, `${context.stamp}-${slices.length}`);
      await workOf(context).write(file, writeArrow(waiting));
      slices.push([file, rows]);
      [waiting, rows, bytes] = [[], 0, 0];
    };

    for await (const [batch, keys] of this.rows(batches)) {
      const hashes = hasher.rows(batch);
      for (let row = 0; row < keys.length; row++) this.sightings.note(keys[row]!, Seen.live, position++, hashes[row]!);
      for (let start = 0; start < batch.numRows; ) {
        const piece = sliceRows(batch, start, start + ledger!.unitRows - rows);
        waiting.push(piece);
        [start, rows, bytes] = [start + piece.numRows, rows + piece.numRows, bytes + batchBytes(piece)];
        if (rows === ledger!.unitRows || bytes >= SLICE_BYTES) await flush();
      }
    }
    if (rows > 0) await flush();
    return slices;
  }

  note(keys: (string | null)[], seen: number): void {
    for (const key of keys) if (key !== null) this.sightings.note(key, seen);
  }

  /** Rejects rows that have no key or no text, before anything is paid for. */
  private async screen(batch: RecordBatch): Promise<RecordBatch> {
    const { plan, pass } = this;
    const { scanAt } = plan.sync!;
    if (batch.numRows === 0) return batch;
    if (splits(plan)) {
      const columns = keyColumnsAt(plan, scanAt)!;
      const field = columns.map(({ name }) => name).join(', ');
      const reason = 'is null, so the passages of its row can have no key';
      const bad = keysIn(plan, batch, columns).flatMap((key, row) => (key === null ? { row, field, reason } : []));
      return pass.pipeline.without(batch, scanAt, bad);
    }
    let kept = await pass.pipeline.withKeys(batch, scanAt);
    for (const { spec } of plan.steps.slice(scanAt)) {
      if (spec.type !== 'embed' || kept.numRows === 0) break;
      kept = await pass.pipeline.without(kept, scanAt, blankRows(spec, shapeAt(plan, scanAt).columns, kept));
    }
    return kept;
  }

  private noteRejects(rejects: Reject[], position: number, rows?: RejectedRows): void {
    const { plan } = this;
    const at = Math.max(0, position);
    const isPresumed = mayChangeKeys(plan, at);
    const traced = isPresumed && !plan.sync!.ledger!.keyIsTraced ? undefined : keyColumnsAt(plan, at);
    const rejected = position === BEFORE_PARSING ? this.asRows(rejects) : rows;
    const columns = traced?.map(({ name }) => rejected?.columns.find((column) => column.name === name));
    if (!columns?.every((column) => column !== undefined)) {
      this.unkeyed += rejects.length;
      return;
    }
    this.note(keysIn(plan, rejected!.batch, columns), Seen.rejected);
    if (isPresumed) this.presumed += rejects.length;
  }

  /** Of a row that it cannot parse, a source may still know its own key. */
  private asRows(rejects: Reject[]): RejectedRows | undefined {
    const { key, columns } = this.plan.source;
    const column = columns.find(({ name }) => key.length === 1 && name === key[0]);
    const keys = rejects.map((reject) => reject.key);
    if (column?.type !== 'VarChar' || keys.includes(null)) return undefined;
    return { batch: makeBatch([[column.name, buildData(column, keys)]]), columns: [column] };
  }
}
