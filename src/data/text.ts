import { isAscii } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { JobError } from '../job/errors';
import { asBuffer } from './bytes';

const MARKS: [mark: string, encoding: string][] = [
  ['efbbbf', 'utf-8'],
  ['fffe0000', 'utf-32'],
  ['0000feff', 'utf-32'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
];
/** Always on, also because Node 20 otherwise takes windows-1252 for Latin-1. */
const STREAM = { stream: true };

export interface TextOptions {
  /** For text that is not Unicode. */
  codePage?: string;
  /** What to do about text that cannot be decoded. */
  remedy: string;
}

/** Decodes a file, piece by piece, however it was saved: UTF-8 or UTF-16, with or without a mark, or a code page. */
export class FileDecoder {
  private decoder?: TextDecoder;
  private isStarted = false;
  private line = 1;

  constructor(
    private readonly name: string,
    private readonly options: TextOptions,
  ) {}

  /** The first piece must hold the file's first four bytes. */
  decode(bytes: Uint8Array): string {
    if (!this.isStarted) this.decoder = this.markedDecoder(bytes);
    this.isStarted = true;
    // ASCII is the same in UTF-8 and in every code page, so the choice waits for the first other byte.
    if (!isAscii(bytes)) this.decoder ??= this.unmarkedDecoder(bytes);
    let text: string;
    try {
      text = this.decoder?.decode(bytes, STREAM) ?? asBuffer(bytes).toString('latin1');
    } catch {
      // The first three may belong to a character that the last piece began.
      const lossy = new TextDecoder(this.decoder!.encoding).decode(bytes, STREAM);
      throw this.undecodable(lineBreaksIn(lossy.slice(0, lossy.indexOf('\ufffd', this.line > 1 ? 3 : 0) + 1)));
    }
    this.line += lineBreaksIn(text);
    return text;
  }

  /** Checks that the file does not stop inside a character. */
  end(): void {
    try {
      this.decoder?.decode();
    } catch {
      throw this.undecodable(0);
    }
  }

  private markedDecoder(head: Uint8Array): TextDecoder | undefined {
    const start = Buffer.from(head.subarray(0, 4)).toString('hex');
    let encoding = MARKS.find(([mark]) => start.startsWith(mark))?.[1];
    // Without a mark, UTF-16 shows by the zero halves of its ASCII characters.
    const first = head.subarray(0, 256);
    const oddZeros = first.reduce((sum, byte, at) => (byte === 0 ? sum + (at % 2 === 1 ? 1 : -1) : sum), 0);
    if (Math.abs(oddZeros) > first.length / 8) encoding ??= oddZeros > 0 ? 'utf-16le' : 'utf-16be';
    if (encoding === 'utf-32' || /^(..000000|000000..)$/.test(start)) {
      throw new JobError('BadData', `${this.name} is UTF-32, or is not text. Save it as UTF-8.`);
    }
    return encoding ? strictDecoder(encoding) : undefined;
  }

  private unmarkedDecoder(bytes: Uint8Array): TextDecoder {
    const { codePage = 'utf-8' } = this.options;
    try {
      strictDecoder('utf-8').decode(bytes, STREAM);
      return strictDecoder('utf-8');
    } catch {
      return strictDecoder(codePage);
    }
  }

  private undecodable(linesOn: number): JobError {
    const encoding = this.decoder!.encoding.toUpperCase();
    return new JobError(
      'BadData',
      `${this.name} is not ${encoding} text at line ${this.line + linesOn}. ${this.options.remedy}`,
    );
  }
}

export function strictDecoder(encoding: string): TextDecoder {
  try {
    return new TextDecoder(encoding.replace(/^cp-?(874|125\d)$/i, 'windows-$1'), { fatal: true });
  } catch {
    throw new JobError(
      'BadInput',
      `The encoding "${encoding}" is not known. Use a name such as windows-1252, gbk or shift_jis.`,
    );
  }
}

export function lineBreaksIn(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  return count;
}
