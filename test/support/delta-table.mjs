// Writes real Delta tables, in a folder or in a `Store`: Parquet files and JSON commits, for one writer at a time.
import { randomUUID } from 'node:crypto';
import { mkdir, rename, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { DataType, Field, Float32, List, Table, tableToIPC, vectorFromArray } from 'apache-arrow';

const parquet = createRequire(import.meta.url)('parquet-wasm/node');

/** The `id` and `vec` of a batch that was read from Milvus, in types that Delta has. */
export function tableOfBatch(batch) {
  const vectors = Array.from(batch.getChild('vec'), (vector) => [...vector]);
  const vec = vectorFromArray(vectors, new List(new Field('element', new Float32(), true)));
  return new Table({ id: vectorFromArray([...batch.getChild('id')]), vec });
}

const PRIMITIVES = {
  Bool: 'boolean',
  Int8: 'byte',
  Int16: 'short',
  Int32: 'integer',
  Int64: 'long',
  Float32: 'float',
  Float64: 'double',
  Utf8: 'string',
  Binary: 'binary',
  'Date32<DAY>': 'date',
};

/** Commits version 0, which is empty, with the columns of an Arrow schema. */
export async function createDeltaTable(place, schema, { partitionColumns = [] } = {}) {
  const write =
    typeof place === 'string' ? (key, content) => writeWhole(join(place, key), content) : place.write.bind(place);
  let writtenMs = Date.now();
  const table = {
    version: -1,
    metaData: {
      id: randomUUID(),
      format: { provider: 'parquet', options: {} },
      schemaString: JSON.stringify({ type: 'struct', fields: schema.fields.map(deltaField) }),
      partitionColumns,
      configuration: {},
    },

    /** Commits any actions as the next version. */
    async commit(...actions) {
      const name = `_delta_log/${String(table.version + 1).padStart(20, '0')}.json`;
      await write(name, actions.map((action) => `${JSON.stringify(action)}\n`).join(''));
      table.version++;
    },

    /** Writes an Arrow table as one file, and returns its `add` action's content without committing it. */
    async writeFile(rows, { rowGroupRows = 10_000, partitionValues = {} } = {}) {
      const path = `part-${randomUUID()}.snappy.parquet`;
      const properties = new parquet.WriterPropertiesBuilder()
        .setCompression(parquet.Compression.SNAPPY)
        .setMaxRowGroupSize(rowGroupRows)
        .build();
      const bytes = parquet.writeParquet(parquet.Table.fromIPCStream(tableToIPC(rows, 'stream')), properties);
      await write(path, bytes);
      const stats = JSON.stringify({ numRecords: rows.numRows });
      return { path, partitionValues, size: bytes.length, modificationTime: ++writtenMs, dataChange: true, stats };
    },

    /** Adds the rows as one file, which it returns. */
    async append(rows, options) {
      const add = await table.writeFile(rows, options);
      await table.commit({ add });
      return add;
    },

    deleteFile: ({ path }) => table.commit({ remove: { path, dataChange: true, deletionTimestamp: Date.now() } }),
  };
  await table.commit({ protocol: { minReaderVersion: 1, minWriterVersion: 2 } }, { metaData: table.metaData });
  return table;
}

async function writeWhole(path, content) {
  await mkdir(dirname(path), { recursive: true });
  await writeFile(`${path}.tmp`, content);
  await rename(`${path}.tmp`, path);
}

function deltaField({ name, type, nullable }) {
  return { name, type: deltaType(type), nullable, metadata: {} };
}

function deltaType(type) {
  if (DataType.isList(type)) return { type: 'array', elementType: deltaType(type.valueType), containsNull: true };
  if (DataType.isStruct(type)) return { type: 'struct', fields: type.children.map(deltaField) };
  if (DataType.isDecimal(type)) return `decimal(${type.precision},${type.scale})`;
  if (DataType.isTimestamp(type) && type.timezone) return 'timestamp';
  if (String(type) in PRIMITIVES) return PRIMITIVES[type];
  throw new TypeError(`This writer has no Delta type for Arrow's ${type}`);
}
