const COPY_DATA = 0x64;
const FRAME_HEADER_BYTES = 5;
/** Where a row has its count of fields, the file's header has "PG", and its trailer −1. */
const [FILE_HEADER, FILE_TRAILER] = [0x5047, -1];
const FILE_HEADER_BYTES = 19;

/** Rows of a binary COPY, as they came: `starts` says where each begins in `bytes`. */
export interface RawRows {
  bytes: Buffer;
  starts: number[];
}

/**
 * Stands between the socket and the driver, which would make two objects for each row of a COPY. It keeps those rows
 * in one buffer, and passes every other message on.
 */
export class CopyRows {
  private bytes = Buffer.allocUnsafe(64 * 1024);
  private starts: number[] = [];
  private filled = 0;
  /** The end of the last whole message. */
  private scanned = 0;

  constructor(private readonly toDriver: (message: Buffer) => void) {}

  /** The bytes of the rows that wait to be taken. */
  get size(): number {
    return this.scanned;
  }

  receive(chunk: Buffer): void {
    if (this.filled + chunk.length > this.bytes.length) {
      const larger = Buffer.allocUnsafe(2 * (this.filled + chunk.length));
      this.bytes.copy(larger, 0, 0, this.filled);
      this.bytes = larger;
    }
    this.filled += chunk.copy(this.bytes, this.filled);

    const { bytes } = this;
    while (this.scanned + FRAME_HEADER_BYTES <= this.filled) {
      const start = this.scanned;
      const end = start + 1 + bytes.readUInt32BE(start + 1);
      if (end > this.filled) break;
      this.scanned = end;
      if (bytes[start] === COPY_DATA) this.noteRow(start + FRAME_HEADER_BYTES, end);
      else this.toDriver(Buffer.from(bytes.subarray(start, end)));
    }
    if (this.starts.length === 0) this.dropScanned();
  }

  /** `decode` must keep no view of the bytes, which are used again. */
  take<Result>(decode: (rows: RawRows) => Result): Result {
    try {
      return decode({ bytes: this.bytes.subarray(0, this.scanned), starts: this.starts });
    } finally {
      this.starts = [];
      this.dropScanned();
    }
  }

  private noteRow(message: number, end: number): void {
    const start = this.bytes.readInt16BE(message) === FILE_HEADER ? message + FILE_HEADER_BYTES : message;
    if (start < end && this.bytes.readInt16BE(start) !== FILE_TRAILER) this.starts.push(start);
  }

  private dropScanned(): void {
    if (this.scanned === 0) return;
    this.bytes.copyWithin(0, this.scanned, this.filled);
    this.filled -= this.scanned;
    this.scanned = 0;
  }
}
