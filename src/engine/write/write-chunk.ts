import type { RecordBatch } from 'apache-arrow';
import { lastOfEachKey } from '../../data/keys';
import type { Tally } from '../../job/tally';
import { openSink } from '../../sinks/index';
import { ChunkPass } from '../chunk/chunk-pass';
import type { JobContext } from '../context';
import type { Plan } from '../plan/plan';
import { changedFields } from '../sync/changes';
import { ReceiptDraft, receipts } from './receipts';

/** A chunk's rows on their way into the sink, and the receipt that they will leave. */
export class Move {
  private readonly pass: ChunkPass;
  private readonly draft: ReceiptDraft;

  constructor(
    private readonly context: JobContext,
    private readonly plan: Plan,
    private readonly chunk: number,
  ) {
    this.pass = new ChunkPass(context, plan, chunk, 'move');
    this.draft = new ReceiptDraft(plan);
  }

  /** Batches with the sink's fields. Milvus refuses one that has a key twice, so none does. */
  async *batches(): AsyncIterable<RecordBatch> {
    for await (const batch of this.plan.sync ? changedFields(this.pass) : this.pass.fields()) {
      if (batch.numRows > 0) yield lastOfEachKey(batch, this.draft.addRows(batch));
    }
  }

  /** The receipt, once `batches` has ended. It counts only when the rows are in the sink. */
  async receipt(): Promise<{ tally: Tally; sections: Uint8Array[] }> {
    await this.pass.saveRejects();
    const { rows } = this.draft;
    const isRetry = this.context.isRetry || this.chunk < (this.plan.begunBefore ?? 0);
    this.pass.count({ written: rows, retried: isRetry && rows > 0 ? 1 : 0 });
    return { tally: this.pass.tally, sections: this.draft.encode() };
  }
}

export async function writeChunk(context: JobContext, plan: Plan, chunk: number): Promise<Tally> {
  const done = await receipts(context).latest(chunk);
  if (done) return done.meta;

  const move = new Move(context, plan, chunk);
  await openSink(plan.job.sink, context).write(plan.sink, chunk, move.batches());
  const { tally, sections } = await move.receipt();
  await receipts(context).write(chunk, context.stamp, tally, sections);
  return tally;
}
