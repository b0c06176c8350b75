import { DataType, type RecordBatch, Vector } from 'apache-arrow';
import { makeBatch } from '../../data/batches';
import { buildData } from '../../data/build';
import type { Column } from '../../data/columns';
import { openParquetBytes } from '../../formats/parquet-read';
import { damagedBinlog, isEnvelope, openEnvelope } from './envelope';
import { storedValues } from './values';

export const TIMESTAMP: Column = { name: '$timestamp', type: 'Int64', nullable: false };

const OLDEST_RECORD = /^(-?\d+),(\d+)$/;
// Not JSON.parse, which would round both numbers. Inside a string every quote is escaped, so no key can pass for a name.
const KEY_IN_JSON = /[{,]\s*"pk"\s*:\s*(-?\d+|"(?:[^"\\]|\\.)*")/;
const TIMESTAMP_IN_JSON = /[{,]\s*"ts"\s*:\s*(\d+)/;

/** The records of a deltalog in any of its spellings, as the columns `key` and `TIMESTAMP`. */
export async function* readDeletes(bytes: Uint8Array, name: string, key: Column): AsyncIterable<RecordBatch> {
  for (const payload of isEnvelope(bytes) ? openEnvelope(bytes, name).payloads : [bytes]) {
    for await (const batch of (await openParquetBytes(payload, name)).read({})) {
      const [first, second] = batch.data.children;
      if (second) {
        yield makeBatch([
          [key.name, storedValues(first!, key, name)],
          [TIMESTAMP.name, storedValues(second, TIMESTAMP, name)],
        ]);
      } else {
        const isText = DataType.isUtf8(first!.type) || DataType.isBinary(first!.type);
        if (!isText) throw damagedBinlog(name, 'it holds no deletes');
        yield parseRecords(new Vector([storedValues(first!, { type: 'VarChar' }, name)]).toArray(), key, name);
      }
    }
  }
}

function parseRecords(records: string[], key: Column, name: string): RecordBatch {
  const keys: (string | bigint)[] = [];
  const timestamps: bigint[] = [];
  for (const record of records) {
    const [, keyText = KEY_IN_JSON.exec(record)?.[1], timestamp = TIMESTAMP_IN_JSON.exec(record)?.[1]] =
      OLDEST_RECORD.exec(record) ?? [];
    if (!keyText || !timestamp || keyText.startsWith('"') !== (key.type === 'VarChar')) {
      throw damagedBinlog(name, `a record is not the delete of a key of type ${key.type}`);
    }
    keys.push(key.type === 'VarChar' ? parseText(keyText, name) : BigInt(keyText));
    timestamps.push(BigInt(timestamp));
  }
  return makeBatch([
    [key.name, buildData(key, keys)],
    [TIMESTAMP.name, buildData(TIMESTAMP, timestamps)],
  ]);
}

function parseText(quoted: string, name: string): string {
  try {
    return JSON.parse(quoted);
  } catch {
    throw damagedBinlog(name, 'a deleted key is not valid JSON');
  }
}
