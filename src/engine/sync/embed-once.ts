import type { RecordBatch } from 'apache-arrow';
import { dataOf, keepRows, sliceRows, take, withColumn } from '../../data/batches';
import { PARTITION_COLUMN } from '../../data/columns';
import { futureKeys, keysOf } from '../../data/keys';
import { openCollection } from '../../sinks';
import type { StoredRows } from '../../sinks/sink';
import { type Entries, UNKNOWN } from '../../state/ledger/entries';
import type { ChunkPass } from '../chunk/chunk-pass';
import { withoutEmbedding } from '../chunk/without-embedding';
import { keyColumnAt } from '../plan/plan';
import { rowsInReply } from '../target/verify';
import { hashFields } from '../write/receipts';
import { embeddedFields, type Hasher } from './hashes';
import { splits } from './keys';

/** Rows with the sink's fields, and the keys of those that the collection already holds just so. */
export interface Finished {
  fields: RecordBatch;
  alreadyStored: ReadonlySet<string>;
}

/** What the ledger knows of a row that the collection may hold. */
interface Candidate {
  isDoubtful: boolean;
  /** The hashes of the vectors that were ever made of the row's present text. */
  vectors: bigint[];
}

/** Takes changed rows through the costly steps, with the collection's own vectors wherever their text is unchanged. */
export class EmbedOnce {
  private readonly stored: StoredRows;
  private readonly start: number;
  /** By row key. */
  private readonly linesOfRow = new Map<string, number[]>();
  private isReadable?: boolean;

  constructor(
    private readonly pass: ChunkPass,
    private readonly known: Entries,
    private readonly hasher: Hasher,
  ) {
    const { context, plan } = pass;
    this.stored = openCollection(plan.job.sink, context).rows(plan.sink);
    this.start = plan.sync!.ledger!.embedAt;
    for (let line = 0; line < known.table.length; line++) {
      if (!known.isRow(line)) continue;
      const rowKey = known.table.rowKey(line);
      this.linesOfRow.set(rowKey, [...(this.linesOfRow.get(rowKey) ?? []), line]);
    }
  }

  keysOf(batch: RecordBatch): string[] {
    const { plan } = this.pass;
    return futureKeys(batch, keyColumnAt(plan, this.start)!, plan.sink.key!) as string[];
  }

  /** `texts` has the hash of each row's text, by its key. */
  async *finish(batch: RecordBatch, texts: Map<string, bigint>): AsyncIterable<Finished> {
    const { plan } = this.pass;
    const candidates = this.keysOf(batch).map((key) => this.candidate(key, texts.get(key)!));
    const mayBeStored = (row: number) => {
      const candidate = candidates[row];
      return candidate !== undefined && (candidate.vectors.length > 0 || candidate.isDoubtful || splits(plan));
    };
    const toLookUp = keepRows(batch, mayBeStored);
    if (toLookUp.numRows > 0) this.isReadable ??= await this.stored.makeReadable();

    const fields = await this.embed(keepRows(batch, (row) => !this.isReadable || !mayBeStored(row)));
    if (fields) yield { fields, alreadyStored: new Set() };
    const pageRows = rowsInReply(plan);
    for (let start = 0; this.isReadable && start < toLookUp.numRows; start += pageRows)
      yield* this.finishFromStored(sliceRows(toLookUp, start, start + pageRows), texts);
  }

  private candidate(rowKey: string, text: bigint): Candidate | undefined {
    const { known } = this;
    const lines = this.linesOfRow.get(rowKey);
    if (!lines) return undefined;
    const isDoubtful = known.isDoubtful(known.find(known.table.keys[lines[0]!]!));
    const sameText = lines.filter(
      (line) => this.pass.plan.sync!.keepsVectors && known.table.get(line, 'text') === text,
    );
    return { isDoubtful, vectors: sameText.map((line) => known.table.get(line, 'vectors')) };
  }

  private async *finishFromStored(page: RecordBatch, texts: Map<string, bigint>): AsyncIterable<Finished> {
    const { plan, pipeline } = this.pass;
    const key = plan.sink.key!;
    const keys = this.keysOf(page);
    const stored = await this.stored.read(
      keys,
      plan.sink.mapping.map(({ field }) => field),
    );
    const storedKeys = keysOf(stored, key);
    const rowOf = new Map(storedKeys.map((each, row) => [each, row]));
    const storedVectors = this.hasher.vectors(stored);
    const hasVectors = keys.map((each) => {
      const { vectors, isDoubtful } = this.candidate(each, texts.get(each)!)!;
      // The first release kept no hash of the vectors.
      return (
        rowOf.has(each) &&
        (vectors.includes(storedVectors[rowOf.get(each)!]!) || (!isDoubtful && vectors.includes(UNKNOWN)))
      );
    });

    const embedded = await this.embed(keepRows(page, (row) => !hasVectors[row]));
    const rest = await withoutEmbedding(
      pipeline,
      keepRows(page, (row) => hasVectors[row]!),
      this.start,
    );
    const reused = rest.numRows > 0 ? withVectorsOf(await pipeline.conform(rest)) : undefined;
    function withVectorsOf(fields: RecordBatch): RecordBatch {
      const order = keysOf(fields, key).map((each) => rowOf.get(each)!);
      return embeddedFields(plan).reduce(
        (batch, { name }) => withColumn(batch, name, take(dataOf(stored, name), order)),
        fields,
      );
    }

    const storedHashes = hashFields(plan, stored);
    for (const fields of [embedded, reused]) {
      if (!fields) continue;
      const hashes = hashFields(plan, fields);
      const equal = keysOf(fields, key).filter((each, row) => storedHashes[rowOf.get(each) ?? -1] === hashes[row]);
      yield { fields, alreadyStored: new Set((await this.needNoWrite(fields, equal)) ? equal : []) };
    }
  }

  /** Reading a row back shows neither its partition, nor whether it is there twice, nor the values that are copied into it. */
  private async needNoWrite(fields: RecordBatch, keys: string[]): Promise<boolean> {
    const { sink } = this.pass.plan.job;
    if (this.pass.plan.sink.copiesValues) return false;
    const isPartitioned = ('partition' in sink && sink.partition) || fields.getChild(PARTITION_COLUMN);
    return keys.length > 0 && !isPartitioned && (await this.stored.count(keys)) === keys.length;
  }

  private async embed(batch: RecordBatch): Promise<RecordBatch | undefined> {
    const { plan, pipeline } = this.pass;
    const sound = plan.sync!.keepsVectors && batch.numRows > 0 ? await this.withoutBadRows(batch) : batch;
    const rows = await pipeline.transformWhole(sound, this.start, plan.steps.length);
    return rows.numRows > 0 ? pipeline.conform(rows) : undefined;
  }

  /** A row that the sink refuses is tried again by every run, and must not be paid for each time. */
  private async withoutBadRows(batch: RecordBatch): Promise<RecordBatch> {
    const bad = new Set<string | null>();
    const trial = this.pass.pipeline.uncounted((rejects) => {
      for (const { key } of rejects) bad.add(key);
    });
    const rows = await withoutEmbedding(trial, batch, this.start);
    if (rows.numRows > 0) await trial.conform(rows);
    const keys = bad.size > 0 ? this.keysOf(batch) : [];
    return keepRows(batch, (row) => !bad.has(keys[row]!));
  }
}
