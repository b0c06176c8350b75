import { asBuffer } from '../../data/bytes';
import { countRows, LENGTH_BYTES, type PageRows } from './levels';
import {
  Codec,
  type ColumnChunk,
  checkPageSizes,
  chunkStart,
  Encoding,
  type Leaf,
  type PageHeader,
  PageType,
  pageHeader,
} from './metadata';
import { unsnap } from './snappy';
import { runTask } from './threads';
import { CutShort, encodeStruct, ThriftReader } from './thrift';

const SMALLEST_READ_BYTES = 64 * 1024;

/** Gives exactly these bytes of a file, or throws. */
export type ReadRange = (start: number, end: number) => Promise<Uint8Array>;

/** A page's offset in the file, and how many rows of its row group start before it. */
export type PagePosition = [offset: number, rowsBefore: number];

interface RawPage {
  offset: number;
  header: PageHeader;
  /** With the header. */
  bytes: Uint8Array;
  body: Uint8Array;
}

type Page = RawPage & PageRows & { rowsBefore: number };

/** Walks forward through the pages of one column chunk, so that a row group of any size is read in flat memory. */
export class PageCursor {
  private pages: Page[] = [];
  private blocks: Uint8Array[] = [];
  private dictionary?: Uint8Array[];
  private offset: number;
  private rowsSeen: number;
  private readonly end: number;

  constructor(
    private readonly read: ReadRange,
    private readonly leaf: Leaf,
    readonly chunk: ColumnChunk,
    private readonly blockBytes: number,
    from: PagePosition = [chunkStart(chunk), 0],
  ) {
    [this.offset, this.rowsSeen] = from;
    this.end = chunkStart(chunk) + chunk.bytes;
  }

  /** Moves to the page in which `row` starts. */
  async seek(row: number): Promise<PagePosition> {
    for (;;) {
      this.dropBefore(row);
      const [page] = this.pages;
      if (page) return [page.offset, page.rowsBefore];
      if (this.offset >= this.end) throw new Error(`the column "${this.chunk.path[0]}" has too few rows`);
      await this.loadMore();
    }
  }

  /** A column chunk of its own that holds rows `start` to `end`, and in which `skipped` rows come before them. */
  async window(start: number, end: number, skipped: number): Promise<Uint8Array[]> {
    await this.seek(start);
    // A row is known to be whole only once the next one has started.
    while (this.rowsSeen <= end && this.offset < this.end) await this.loadMore();
    const pages = this.pages.filter((page) => page.rowsBefore - Number(page.continues) < end);
    const rowsAhead = start - pages[0]!.rowsBefore + Number(pages[0]!.continues);
    this.dropBefore(end);
    return [...(await this.loadDictionary()), fillerPage(skipped - rowsAhead), ...pages.map((page) => page.bytes)];
  }

  /** The blocks that were read and hold no page that is still to come. */
  takeSpentBlocks(): Uint8Array[] {
    const isSpent = ({ buffer }: Uint8Array) => !this.pages.some(({ bytes }) => bytes.buffer === buffer);
    const spent = this.blocks.filter(isSpent);
    this.blocks = this.blocks.filter((block) => !isSpent(block));
    return spent;
  }

  private dropBefore(row: number): void {
    this.pages = this.pages.filter((page) => page.rowsBefore + page.started > row || page.rowsBefore > row);
  }

  private async loadDictionary(): Promise<Uint8Array[]> {
    this.dictionary ??= (await this.pagesAt(chunkStart(this.chunk), SMALLEST_READ_BYTES)).pages
      .filter((page) => page.header.type === PageType.dictionary)
      .map((page) => page.bytes);
    return this.dictionary;
  }

  private async loadMore(): Promise<void> {
    const { block, pages: loaded } = await this.pagesAt(this.offset, Math.max(this.blockBytes, SMALLEST_READ_BYTES));
    this.blocks.push(block);
    const pages = loaded.filter(({ header }) => header.v1 ?? header.v2);
    for (const [index, rows] of (await this.rowsOf(pages)).entries()) {
      this.pages.push({ ...pages[index]!, ...rows, rowsBefore: this.rowsSeen });
      this.rowsSeen += rows.started;
    }
    this.offset += loaded.reduce((sum, page) => sum + page.bytes.length, 0);
  }

  /** The whole pages among `length` bytes, or among more if they hold none. */
  private async pagesAt(offset: number, length: number): Promise<{ block: Uint8Array; pages: RawPage[] }> {
    const block = await this.read(offset, Math.min(offset + length, this.end));
    const reader = new ThriftReader(block);
    const pages: RawPage[] = [];
    let needed = 2 * length;
    try {
      while (!reader.isDone) {
        const start = reader.at;
        const header = reader.struct(pageHeader);
        checkPageSizes(header, this.chunk);
        if (reader.at + header.bytes > length) needed = reader.at + header.bytes;
        const body = reader.take(header.bytes);
        pages.push({ offset: offset + start, header, bytes: block.subarray(start, reader.at), body });
      }
    } catch (error) {
      if (!(error instanceof CutShort) || offset + length >= this.end) throw error;
    }
    return pages.length > 0 || block.length === 0 ? { block, pages } : this.pagesAt(offset, needed);
  }

  private async rowsOf(pages: RawPage[]): Promise<PageRows[]> {
    const { maxRepetition } = this.leaf;
    const { codec } = this.chunk;
    if (maxRepetition === 0 || pages.every(({ header }) => header.v2)) {
      return pages.map(({ header }) => ({ started: header.v2?.rows ?? header.v1!.values, continues: false }));
    }
    const lists = pages.map(({ header, body }) => ({
      body,
      values: header.v1!.values,
      uncompressedBytes: header.uncompressedBytes,
    }));
    if (codec === Codec.none) return lists.map(({ body, values }) => countRows(body, values, maxRepetition));
    if (codec !== Codec.snappy) return runTask('countCompressedRows', { codec, maxRepetition, pages: lists });
    return lists.map(({ body, values, uncompressedBytes }) =>
      countRows(snappyRepetitions(body, uncompressedBytes), values, maxRepetition),
    );
  }
}

function snappyRepetitions(page: Uint8Array, uncompressedBytes: number): Uint8Array {
  const length = asBuffer(unsnap(page, new Uint8Array(LENGTH_BYTES))).readUInt32LE();
  if (length > uncompressedBytes) throw new Error('a compressed page is damaged');
  return unsnap(page, new Uint8Array(LENGTH_BYTES + length));
}

/**
 * Pages of different columns start at different rows. This empty page claims the rows that line them up; the decoder
 * skips it by its header.
 */
function fillerPage(rows: number): Uint8Array {
  const v2 = { values: rows, nulls: rows, rows, encoding: Encoding.plain, definitionBytes: 0, repetitionBytes: 0 };
  return encodeStruct(pageHeader, { type: PageType.dataV2, uncompressedBytes: 0, bytes: 0, v2 });
}
