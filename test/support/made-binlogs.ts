import { buffer } from 'node:stream/consumers';
import { Field, FixedSizeBinary, makeData, Schema } from 'apache-arrow';
import { flatValues, makeBatch } from '../../src/data/batches';
import { buildData } from '../../src/data/build';
import { asBuffer } from '../../src/data/bytes';
import { writeParquet } from '../../src/formats/parquet-write';
import { encodeMessage, messageType } from '../../src/milvus/protos';
import { layoutOf } from '../../src/milvus/wire/layout';

/** Writes binlogs by the documented formats, for what the local server does not write itself. */

const ARRAY_MEMBERS = { Int64: 'longData', VarChar: 'stringData' };

function stored(column, values) {
  const bytes = (encode) =>
    buildData(
      { type: 'Bytes' },
      values.map((value) => (value === null ? null : encode(value))),
    );
  if (column.type === 'JSON') return bytes((text) => Buffer.from(text));
  if (column.type === 'Array') {
    const message = (list) => ({ [ARRAY_MEMBERS[column.elementType]]: { data: list.map(String) } });
    return bytes((list) => encodeMessage(messageType('schema.ScalarField'), message(list)));
  }
  if (column.type === 'Int8') return buildData({ type: 'Int32' }, values);
  if (!column.dim) return buildData(column, values);
  if (column.nullable) return bytes(asBuffer);
  const data = new Uint8Array(asBuffer(flatValues(buildData(column, values))));
  return makeData({ type: new FixedSizeBinary(data.length / values.length), length: values.length, data });
}

/** A column that has an `id` gets it as its Parquet field id, and a name that says nothing. */
export function parquetOf(columns, rows) {
  const names = columns.map(({ id, name }) => (id === undefined ? name : `column ${columns.length - id}`));
  const batch = makeBatch(
    columns.map((column, at) => [
      names[at],
      stored(
        column,
        rows.map((row) => row[column.name]),
      ),
    ]),
  );
  const fields = batch.schema.fields.map(({ name, type }, at) => {
    const { id } = columns[at];
    return new Field(name, type, true, new Map(id === undefined ? [] : [['PARQUET:field_id', String(id)]]));
  });
  return buffer(writeParquet(new Schema(fields), [batch]));
}

/** Storage v1, as the streaming writer makes it: with no position of the next event. */
export function envelopeOf(payloads, { type = 'VarChar', isDelete = false, extras = {} } = {}) {
  const event = (kind, body) => {
    const header = Buffer.alloc(17);
    header.writeInt8(kind, 8);
    header.writeInt32LE(17 + body.length, 9);
    header.writeInt32LE(-1, 13);
    return Buffer.concat([header, body]);
  };
  const json = Buffer.from(JSON.stringify({ original_size: '1', ...extras }));
  const fixed = Buffer.alloc(52 + 8 + 4);
  fixed.writeInt32LE(layoutOf(type).dataType, 48);
  fixed.writeInt32LE(json.length, 60);
  return Buffer.concat([
    Buffer.from('bcfaff00', 'hex'),
    event(0, Buffer.concat([fixed, json])),
    ...payloads.map((payload) => event(isDelete ? 2 : 1, Buffer.concat([Buffer.alloc(16), payload]))),
  ]);
}

export async function insertLogOf(column, ...events) {
  const payloads = await Promise.all(events.map((rows) => parquetOf([column], rows)));
  return envelopeOf(payloads, { type: column.type, extras: { nullable: column.nullable } });
}

const asText = async (records) => {
  const payload = await parquetOf(
    [{ name: 'val', type: 'VarChar' }],
    records.map((val) => ({ val })),
  );
  return envelopeOf([payload], { isDelete: true });
};
const asColumns = (deletes) => {
  const type = typeof deletes[0].pk === 'string' ? 'VarChar' : 'Int64';
  return parquetOf(
    [
      { name: 'pk', type },
      { name: 'ts', type: 'Int64' },
    ],
    deletes,
  );
};
const jsonKey = (pk) => (typeof pk === 'string' ? `${JSON.stringify(pk)},"pkType":21` : `${pk},"pkType":5`);

/** Each takes records of `{ pk, ts }`. */
export const DELTA_LOGS = {
  'text with a comma': (deletes) => asText(deletes.map(({ pk, ts }) => `${pk},${ts}`)),
  'JSON text': (deletes) => asText(deletes.map(({ pk, ts }) => `{"pk":${jsonKey(pk)},"ts":${ts}}`)),
  'two columns': async (deletes) =>
    envelopeOf([await asColumns(deletes)], { isDelete: true, extras: { version: 'MULTI_FIELD' } }),
  'bare Parquet': asColumns,
};

/** The types and the nulls that came after Milvus 2.3. */
export const NEWER_TYPES = [
  [{ type: 'Float16Vector', dim: 3 }, [Uint16Array.of(0x3c00, 0xc000, 0x3554), Uint16Array.of(0, 1, 2)]],
  [{ type: 'BFloat16Vector', dim: 2 }, [Uint16Array.of(0x3f80, 0xc000), Uint16Array.of(0, 1)]],
  [{ type: 'Int8Vector', dim: 3 }, [Int8Array.of(-128, 0, 127), Int8Array.of(1, 2, 3)]],
  [
    { type: 'SparseFloatVector' },
    [Uint8Array.of(3, 0, 0, 0, 0, 0, 0, 0x3f, 0x70, 0x11, 1, 0, 0, 0, 0x80, 0x3f), Uint8Array.of()],
  ],
  [{ type: 'FloatVector', dim: 2, nullable: true }, [null, Float32Array.of(0.5, -2)]],
  [{ type: 'Int8', nullable: true }, [-128, null]],
  [{ type: 'VarChar', nullable: true }, [null, '']],
  [{ type: 'JSON', nullable: true }, ['{"a":1}', null]],
  [{ type: 'Array', elementType: 'Int64', nullable: true }, [null, [2n ** 53n + 1n, -1n]]],
];
