import type { Data, RecordBatch } from 'apache-arrow';
import { BATCH_BYTES, batchOfFields } from '../../data/batches';
import { releaseWhole } from '../../data/bytes';
import { disposable } from '../../data/disposal';
import { sum } from '../../data/numbers';
import { fromIpc } from '../ipc';
import { assembleFile, checkPageSizes, pageHeaders, type SchemaField } from './metadata';
import type { Piece } from './pieces';
import { type ArrowView, arrowField, outlineOf } from './schema';
import { runTask } from './threads';
import { readVectors } from './vectors-read';

/**
 * The rows of a piece that holds these fields. Vectors are read here, and other columns by parquet-wasm on a thread.
 * The piece is left without its pages, so pieces must come in order.
 */
export async function decodePiece(piece: Piece, fields: SchemaField[], view: ArrowView): Promise<RecordBatch[]> {
  const { groups, rows, skipped, bytes } = piece;
  for (const { chunk, pages } of groups.flatMap((group) => group.columns)) {
    for (const bytes of pages) for (const header of pageHeaders(bytes)) checkPageSizes(header, chunk);
  }
  const leaves = fields.flatMap((field) => field.leaves);
  const vectors = fields.map((field) => {
    const leaf = field.leaves[0]!;
    const columns = groups.map((group) => group.columns[leaves.indexOf(leaf)]!);
    return readVectors(arrowField(field, view).type, leaf, columns, skipped, skipped + rows);
  });

  const batchSize = Math.max(1, Math.ceil(rows / Math.max(1, Math.round(bytes / BATCH_BYTES))));
  const others = fields.filter((_, at) => !vectors[at]);
  const isOther = fields.flatMap((field, at) => field.leaves.map(() => !vectors[at]));
  const rest = groups.map((group) => ({ ...group, columns: group.columns.filter((_, at) => isOther[at]) }));
  const file = others.length > 0 && assembleFile(outlineOf(others, view), rest);
  // The generators that passed the piece on would keep its pages alive for as long as its rows are in use.
  for (const { pages } of groups.flatMap((group) => group.columns)) pages.length = 0;
  piece.spentBlocks.splice(0).forEach(releaseWhole);
  const decoded = file ? await decodeOnThread(file, piece, batchSize) : [];
  if (others.length === fields.length) return decoded;

  const arrowFields = fields.map((field) => arrowField(field, view));
  const batches: RecordBatch[] = [];
  for (let start = 0; start < rows; start += batches.at(-1)!.numRows) {
    const beside = decoded[batches.length];
    const length = beside?.numRows ?? Math.min(batchSize, rows - start);
    const children = fields.map(
      (field, at): Data => vectors[at]?.slice(start, length) ?? beside!.data.children[others.indexOf(field)]!,
    );
    batches.push(batchOfFields(arrowFields, children));
  }
  return batches;
}

async function decodeOnThread(file: Uint8Array<ArrayBuffer>, { rows, skipped }: Piece, batchSize: number) {
  const options = skipped > 0 ? { batchSize, offset: skipped, limit: rows } : { batchSize };
  const batches = fromIpc(await runTask('decodeRows', { file, options }, file));
  const decoded = sum(batches.map((batch) => batch.numRows));
  if (decoded !== rows) throw new Error(`it gives ${decoded} rows where its footer promises ${rows}`);
  batches.at(-1)?.data.children.forEach(disposable);
  return batches;
}
