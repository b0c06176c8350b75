import { asBuffer } from '../data/bytes';

/** Hands out a stream's bytes in pieces of the sizes asked for, copying only a piece that spans several. */
export class ByteQueue {
  private readonly source: AsyncIterator<Uint8Array>;
  private rest: Uint8Array = new Uint8Array();

  constructor(source: AsyncIterable<Uint8Array>) {
    this.source = source[Symbol.asyncIterator]();
  }

  /** Fewer than `length` bytes only at the end. */
  async take(length: number): Promise<Buffer> {
    const pieces = await this.takePieces(length);
    return pieces.length === 1 ? asBuffer(pieces[0]!) : Buffer.concat(pieces);
  }

  async takePieces(length: number): Promise<Uint8Array[]> {
    const pieces: Uint8Array[] = [];
    for (let missing = length; missing > 0; ) {
      if (this.rest.length === 0) {
        const next = await this.source.next();
        if (next.done) break;
        this.rest = next.value;
      }
      const piece = this.rest.subarray(0, missing);
      this.rest = this.rest.subarray(piece.length);
      missing -= piece.length;
      pieces.push(piece);
    }
    return pieces;
  }

  async close(): Promise<void> {
    await this.source.return?.();
  }
}
