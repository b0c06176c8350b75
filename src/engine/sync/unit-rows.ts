import type { RecordBatch } from 'apache-arrow';
import { keepRows } from '../../data/batches';
import { keysOf } from '../../data/keys';
import { readArrow } from '../../formats/arrow-stream';
import { KeyTable } from '../../formats/key-table';
import { JobError } from '../../job/errors';
import type { Reject } from '../../job/report';
import { quoteKey, type Tally } from '../../job/tally';
import { CHANGE, type Changes } from '../../state/ledger/compare';
import { DOUBTFUL, Entries, NO_ROW, noLines, UNKNOWN } from '../../state/ledger/entries';
import { type ChunkPass, paced } from '../chunk/chunk-pass';
import { workOf } from '../context';
import { EmbedOnce, type Finished } from './embed-once';
import { type Hasher, hasherOf } from './hashes';
import { keyColumnsAt, keysIn, splits } from './keys';
import { ledgerOf } from './open';
import { rowsToEmbed } from './passages';
import { records, type Slice } from './work';

/** The rows of one unit on their way into the sink, each batch after its intent, and what became of their keys. */
export class UnitRows {
  private readonly known = new Entries();
  private readonly outcomes = noLines();
  private readonly intents: string[] = [];
  private readonly hasher: Hasher;
  /** Of each source row, by its key. */
  private readonly hashes = new Map<string, bigint>();
  /** Of each row that has yet to come out, by its own key. */
  private readonly texts = new Map<string, bigint>();
  private readonly parentOf = new Map<string, string>();

  constructor(private readonly pass: ChunkPass) {
    this.hasher = hasherOf(pass.context, pass.plan);
  }

  async *fields(): AsyncIterable<RecordBatch> {
    const { context, plan, pipeline, chunk: unit } = this.pass;
    const record = await records(context, 'units').get(unit);
    const changes = KeyTable.decode(CHANGE, await record.section(0));
    this.pass.part = record.meta.part;
    this.known.add(changes);
    const embedOnce = new EmbedOnce(this.pass, this.known, this.hasher);

    const { scanAt } = plan.sync!;
    for await (const batch of paced(context, pipeline, this.staged(record.meta.slices, changes), scanAt)) {
      const keys = keysIn(plan, batch, keyColumnsAt(plan, scanAt)!) as string[];
      this.hasher.rows(batch).forEach((hash, row) => void this.hashes.set(keys[row]!, hash));
      for await (const rows of rowsToEmbed(plan, pipeline, [batch, keys], this.parentOf)) {
        const rowKeys = embedOnce.keysOf(rows);
        this.hasher.texts(rows).forEach((text, row) => void this.texts.set(rowKeys[row]!, text));
        for await (const finished of embedOnce.finish(rows, this.texts)) yield await this.intend(finished);
      }
    }
  }

  /** What the unit's receipt holds besides its keys, once `fields` has ended. */
  finish(rejects: Reject[]): { tally: Tally; sections: Uint8Array[] } {
    const { known, outcomes } = this;
    const { plan } = this.pass;
    const written = new Set(outcomes.keys);
    const rejected = new Set(rejects.map(({ key }) => this.parentOf.get(key!) ?? key));
    const tally = { leaving: 0, stale: 0 };
    for (const [key, hash] of this.hashes) {
      const hadRow = Number(known.hasRow(known.find(key)));
      if (rejected.has(key)) {
        outcomes.add(key, DOUBTFUL, UNKNOWN, NO_ROW);
        tally.stale += hadRow;
      } else if (!written.has(key)) {
        outcomes.add(key, hash, UNKNOWN, NO_ROW);
        if (plan.job.sync!.deletes && !splits(plan)) tally.leaving += hadRow;
      }
    }
    return { tally, sections: [outcomes.encode(), Buffer.from(JSON.stringify(this.intents))] };
  }

  private async *staged(slices: Slice[], changes: Changes): AsyncIterable<RecordBatch> {
    const rows = Float64Array.from(changes.keys, (_, line) => Number(changes.get(line, 'row'))).sort();
    const wanted = new Set(rows);
    let [first, next] = [0, 0];
    for (const [file, count] of slices) {
      let offset = first;
      first += count;
      if (!(rows[next]! < first)) continue;
      while (rows[next]! < first) next++;
      for await (const batch of readArrow(workOf(this.pass.context), file)) {
        const changed = keepRows(batch, (row) => wanted.has(offset + row));
        offset += batch.numRows;
        if (changed.numRows > 0) yield changed;
      }
    }
  }

  /** Records that the rows are about to be written, and gives those that must be. */
  private async intend({ fields, alreadyStored }: Finished): Promise<RecordBatch> {
    const { context, plan, pipeline } = this.pass;
    const rowKeys = keysOf(fields, plan.sink.key!);
    const vectors = this.hasher.vectors(fields);
    const intent = noLines();
    for (const [row, rowKey] of rowKeys.entries()) {
      const text = this.texts.get(rowKey);
      if (text === undefined) throw madeTooLate(rowKey);
      this.texts.delete(rowKey);
      const key = this.parentOf.get(rowKey) ?? rowKey;
      this.outcomes.addRow(key, rowKey, this.hashes.get(key)!, text, vectors[row]!);
      if (!alreadyStored.has(rowKey)) intent.copy(this.outcomes, this.outcomes.length - 1);
    }
    pipeline.count({ unchanged: alreadyStored.size });
    if (intent.length > 0) this.intents.push(await ledgerOf(context, plan).intend(intent));
    return keepRows(fields, (row) => !alreadyStored.has(rowKeys[row]!));
  }
}

function madeTooLate(key: string): JobError {
  return new JobError(
    'BadInput',
    `A transform made the key ${quoteKey(key)} after the sync had compared keys. Put it before \`split\`, \`embed\` and \`pca\`.`,
  );
}
