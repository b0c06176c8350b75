// Reads the keys out of pgoutput's messages, in version 1 of its protocol.

import type { Field } from '../../sql/dialect';

const MICROSECONDS_TO_2000 = 946_684_800_000_000n;
const [NULL, UNCHANGED] = [0x6e, 0x75];

export class KeyDecoder {
  keys: string[][] = [];
  /** The transactions that `keys` come from. */
  readonly xids = new Set<number>();
  /** The end of the last commit, and its time. */
  commit?: { lsn: string; atMs: number };
  gap?: string;
  private xid = 0;
  /** By relation, the position of each column of the key. */
  private readonly places = new Map<number, number[]>();

  constructor(private readonly key: Field[]) {}

  add(message: Buffer): void {
    switch (String.fromCharCode(message[0]!)) {
      case 'B':
        this.xid = message.readUInt32BE(17);
        break;
      case 'C': {
        const lsn = [10, 14].map((at) => message.readUInt32BE(at).toString(16).toUpperCase()).join('/');
        this.commit = { lsn, atMs: Number((message.readBigInt64BE(18) + MICROSECONDS_TO_2000) / 1000n) };
        break;
      }
      case 'R':
        this.addRelation(message);
        break;
      case 'I':
      case 'U':
      case 'D':
        this.addChange(message);
        break;
      case 'T':
        this.gap = 'the table was truncated';
        break;
      // A type, or the origin of a replicated transaction.
      case 'Y':
      case 'O':
        break;
      default:
        this.gap = 'the log has a message that cannot be decoded';
    }
  }

  private addRelation(message: Buffer): void {
    const endOfText = (at: number) => message.indexOf(0, at);
    // After the schema, the name and the replica identity.
    let at = endOfText(endOfText(5) + 1) + 2;
    const count = message.readUInt16BE(at);
    const names: string[] = [];
    for (at += 2; names.length < count; at = endOfText(at + 1) + 9)
      names.push(message.toString('utf8', at + 1, endOfText(at + 1)));
    this.places.set(
      message.readUInt32BE(1),
      this.key.map(({ column }) => names.indexOf(column.name)),
    );
  }

  /** An update has the old row too if its key changed. A long key that did not change is in the old row only. */
  private addChange(message: Buffer): void {
    const places = this.places.get(message.readUInt32BE(1)) ?? [];
    let earlier: (string | undefined)[] = [];
    this.xids.add(this.xid);
    for (let at = 5; at < message.length; ) {
      const values = [...earlier];
      const count = message.readUInt16BE(at + 1);
      at += 3;
      for (let column = 0; column < count; column++) {
        const kind = message[at++];
        if (kind === NULL || kind === UNCHANGED) continue;
        const [start, part] = [at + 4, places.indexOf(column)];
        at = start + message.readUInt32BE(at);
        if (part >= 0)
          values[part] = message.toString('utf8', this.key[part]!.literal === 'bytes' ? start + 2 : start, at);
      }
      if (this.key.every((_, part) => values[part] !== undefined)) this.keys.push(values as string[]);
      else this.gap = 'a change in the log lacks its key';
      earlier = values;
    }
  }
}
