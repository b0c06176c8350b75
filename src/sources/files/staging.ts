import type { RecordBatch } from 'apache-arrow';
import { readArrow } from '../../formats/arrow-stream';
import { BLOCK_LENGTH, type Block, badLine, peek } from '../../formats/text-stream';
import type { StoredFile } from '../../storage/store';
import { mapAhead } from '../../util/map-ahead';
import { copyToScratch } from '../copy';
import { FILES_AHEAD, type OnBadLine, type Reader, type ReaderContext, withPartitions } from './reader';

/** How much larger text usually is than its gzip. */
const GZIP_RATIO = 3;

interface Format<Piece> {
  /** Only fetches, since several files are opened at once. */
  open(file: StoredFile): AsyncIterable<Piece>;
  blocks(file: StoredFile, pieces: AsyncIterable<Piece>): AsyncIterable<Block & { batch?: RecordBatch }>;
  warn(warning: string): void;
}

/** For a format that can only be read from its start: it is converted once, into a file in `scratch` for each chunk. */
export function staging<Piece>(
  { store, partitioning }: ReaderContext,
  { open, blocks, warn }: Format<Piece>,
): Pick<Reader<string>, 'glance' | 'browse' | 'split' | 'read'> {
  async function* batchesOf(files: StoredFile[], onBadLine?: OnBadLine) {
    const begin = async (file: StoredFile) => ({ file, pieces: (await peek(open(file)))[1] });
    for await (const { file, pieces } of mapAhead(files, begin, FILES_AHEAD)) {
      for await (const { batch, bad } of blocks(file, pieces)) {
        for (const line of bad) await onBadLine?.(store.url(file.key), line);
        if (batch) yield withPartitions(batch, file, partitioning);
      }
    }
  }

  return {
    async glance(file) {
      const batches: RecordBatch[] = [];
      let [rows, length] = [0, 0];
      let firstBad: Error | undefined;
      for await (const { batch, bad, length: blockLength } of blocks(file, open(file))) {
        if (batch) batches.push(withPartitions(batch, file, partitioning));
        rows += batch?.numRows ?? 0;
        length += blockLength;
        if (bad[0]) firstBad ??= badLine(store.url(file.key), bad[0].line, bad[0].problem);
        if (length >= BLOCK_LENGTH) break;
      }
      if (firstBad && rows === 0) throw firstBad;
      if (firstBad) warn(`${firstBad.message} Until then it is a bad row.`);
      const size = file.size * (/\.gz$/i.test(file.key) ? GZIP_RATIO : 1);
      return { batches, rows: Math.round(rows * (length < BLOCK_LENGTH ? 1 : Math.max(1, size / length))) };
    },
    browse: (file) => batchesOf([file]),
    split: (files, chunkRows, scratch, onBadLine) => copyToScratch(batchesOf(files, onBadLine), chunkRows, scratch),
    read: (key, scratch) => readArrow(scratch, key),
  };
}
