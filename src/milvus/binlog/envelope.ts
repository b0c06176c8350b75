import { asBuffer } from '../../data/bytes';
import { JobError } from '../../job/errors';

/** A binlog of storage v1: a descriptor event, then events that each wrap a whole Parquet file. */
export interface Envelope {
  kind: 'insert' | 'delete';
  /** Milvus's number for the type of the values. */
  dataType: number;
  nullable: boolean;
  payloads: Uint8Array[];
}

const MAGIC = 0x00fffabc;
const MAGIC_BYTES = 4;
/** A timestamp, the event's type, its length, and the position of the next event, which newer writers leave unset. */
const HEADER = { type: 8, length: 9, bytes: 17 };
const DESCRIPTOR = { dataType: 65, extrasLength: 77, extras: 81 };
/** The header, then the first and last timestamp. */
const PAYLOAD_OFFSET = HEADER.bytes + 16;
const EVENT = { descriptor: 0, insert: 1, delete: 2 };

export function isEnvelope(bytes: Uint8Array): boolean {
  return bytes.length >= MAGIC_BYTES && asBuffer(bytes).readUInt32LE() === MAGIC;
}

/** The payloads are views of `bytes`. `name` is for errors. */
export function openEnvelope(bytes: Uint8Array, name: string): Envelope {
  if (!isEnvelope(bytes)) {
    const isParquet = asBuffer(bytes).toString('latin1', 0, MAGIC_BYTES) === 'PAR1';
    const remedy = isParquet ? 'It is plain Parquet, as Milvus 2.6 writes: read it as such.' : 'Check the path.';
    throw new JobError('BadData', `${name} is not a Milvus binlog. ${remedy}`);
  }
  const [descriptor, ...events] = eventsOf(asBuffer(bytes), name);
  if (!descriptor || descriptor[HEADER.type] !== EVENT.descriptor || descriptor.length < DESCRIPTOR.extras) {
    throw damagedBinlog(name, 'it does not begin with a descriptor');
  }
  const type = events[0]?.[HEADER.type];
  if (type === undefined) throw damagedBinlog(name, 'it ends after its descriptor');
  if (![EVENT.insert, EVENT.delete].includes(type) || events.some((event) => event[HEADER.type] !== type)) {
    throw new JobError('BadData', `${name} is a Milvus file that holds neither rows nor deletes. Leave it out.`);
  }
  const extras = extrasOf(descriptor, name);
  if (extras.edek) throw new JobError('Refused', `${name} is encrypted. Read the collection with \`via: query\`.`);
  return {
    kind: type === EVENT.insert ? 'insert' : 'delete',
    dataType: descriptor.readInt32LE(DESCRIPTOR.dataType),
    nullable: extras.nullable === true,
    payloads: events.map((event) => event.subarray(PAYLOAD_OFFSET)),
  };
}

export function damagedBinlog(name: string, why: string): JobError {
  return new JobError('BadData', `The binlog ${name} is damaged: ${why}. Restore it from a backup.`);
}

function* eventsOf(file: Buffer, name: string): Generator<Buffer> {
  for (let at = MAGIC_BYTES; at < file.length; ) {
    const length = at + HEADER.bytes <= file.length ? file.readInt32LE(at + HEADER.length) : 0;
    if (length < PAYLOAD_OFFSET || at + length > file.length) throw damagedBinlog(name, 'an event is cut short');
    yield file.subarray(at, at + length);
    at += length;
  }
}

function extrasOf(descriptor: Buffer, name: string): { nullable?: boolean; edek?: string } {
  const end = DESCRIPTOR.extras + descriptor.readUInt32LE(DESCRIPTOR.extrasLength);
  try {
    return JSON.parse(descriptor.toString('utf8', DESCRIPTOR.extras, end)) ?? {};
  } catch {
    throw damagedBinlog(name, 'its descriptor cannot be read');
  }
}
