/** What runs on worker threads: every call into parquet-wasm. Only its blocking calls are used, which cannot hang. */
import type * as ParquetWasm from 'parquet-wasm/node';
import Piscina from 'piscina';
import { release } from '../../data/bytes';
import { fromIpc } from '../ipc';
import { countRows, type PageRows } from './levels';
import {
  assembleFile,
  Encoding,
  eachPage,
  footerLength,
  MAGIC,
  PageType,
  Physical,
  pageHeader,
  Repetition,
} from './metadata';
import { encodeStruct } from './thrift';

/** WebAssembly's memory never shrinks, so an instance that has grown past this is dropped. */
const MAX_KEPT_BYTES = 192 * 1024 * 1024;

type Wasm = typeof ParquetWasm;
type Bytes = Uint8Array<ArrayBuffer>;
let instance: Wasm | undefined;

function withWasm<Result>(use: (wasm: Wasm) => Result): Result {
  const wasm = instance ?? loadWasm();
  // After a panic the instance's memory cannot be trusted, so it is kept only if the call returns.
  instance = undefined;
  try {
    const result = use(wasm);
    if (wasm.wasmMemory().buffer.byteLength <= MAX_KEPT_BYTES) instance = wasm;
    return result;
  } catch (error) {
    throw error instanceof Error ? error : new Error(String(error));
  }
}

function loadWasm(): Wasm {
  const path = require.resolve('parquet-wasm/node');
  const wasm = require(path);
  module.children = module.children.filter((child) => child.id !== path);
  delete require.cache[path];
  return wasm;
}

const moved = (bytes: Uint8Array) => Piscina.move(bytes as Bytes) as unknown as Bytes;

/** The file's Arrow schema, as IPC. */
export function decodeSchema(file: Bytes): Bytes {
  return moved(withWasm((wasm) => wasm.readSchema(file).intoIPCStream()));
}

/** The file's rows, as Arrow IPC. */
export function decodeRows({ file, options }: { file: Bytes; options: ParquetWasm.ReaderOptions }): Bytes {
  // Listing the pages checks them.
  Array.from(eachPage(file.subarray(MAGIC.length, -footerLength(file))));
  const ipc = withWasm((wasm) => wasm.readParquet(file, options).intoIPCStream());
  release(file);
  return moved(ipc);
}

/** A whole file of one row group, from Arrow IPC. */
export function encodeRows(ipc: Bytes): Bytes {
  return moved(
    withWasm((wasm) => {
      const properties = new wasm.WriterPropertiesBuilder()
        .setCompression(wasm.Compression.UNCOMPRESSED)
        .setEncoding(wasm.Encoding.PLAIN)
        .setDictionaryEnabled(false)
        .setStatisticsEnabled(wasm.EnabledStatistics.None)
        .setMaxRowGroupSize(2 ** 31 - 1)
        .build();
      return wasm.writeParquet(wasm.Table.fromIPCStream(ipc), properties);
    }),
  );
}

export interface CompressedPages {
  codec: number;
  maxRepetition: number;
  pages: { body: Uint8Array; values: number; uncompressedBytes: number }[];
}

export function countCompressedRows({ codec, maxRepetition, pages }: CompressedPages): PageRows[] {
  return pages.map(({ body, values, uncompressedBytes }) =>
    countRows(decompress(body, codec, uncompressedBytes), values, maxRepetition),
  );
}

/** parquet-wasm has every codec but exposes none, so the bytes are put to it as a page that holds one long value. */
function decompress(body: Uint8Array, codec: number, uncompressedBytes: number): Uint8Array {
  const type = Physical.fixed;
  const schema = [
    { name: 'schema', children: 1 },
    { name: 'page', type, typeLength: uncompressedBytes, repetition: Repetition.required },
  ];
  const v1 = { values: 1, encoding: Encoding.plain, definitions: Encoding.rle, repetitions: Encoding.rle };
  const header = encodeStruct(pageHeader, { type: PageType.data, uncompressedBytes, bytes: body.length, v1 });
  const chunk = {
    type,
    encodings: [v1.encoding],
    path: ['page'],
    codec,
    values: 1,
    uncompressedBytes,
    bytes: 0,
    dataOffset: 0,
  };
  const file = assembleFile({ schema }, [{ rows: 1, columns: [{ chunk, pages: [header, body] }] }]);
  const ipc = withWasm((wasm) => wasm.readParquet(file, { batchSize: 1 }).intoIPCStream());
  return fromIpc(ipc)[0]!.data.children[0]!.values;
}
