// Each target gives valid samples, a function that parses bytes, and the errors with which it may refuse them.
import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
const load = (module) => require(`../dist/${module}.js`);
const filesIn = (folder, pattern = /./) => {
  const url = new URL(`${folder}/`, import.meta.url);
  const names = readdirSync(url).filter((name) => pattern.test(name));
  return names.sort().map((name) => readFileSync(new URL(name, url)));
};
const parquetFiles = () => filesIn('../test/fixtures/parquet', /\.parquet$/);

const isJobError = (error) => error.name === 'JobError' && error.kind !== 'Internal';
/** The low-level parsers throw plain errors, which their callers wrap. The engine's own errors have other names. */
const isPlainError = (error) => error.name === 'Error';

async function drain(items) {
  for await (const _ of items);
}

/** In pieces of a size that varies with the input, since a text parser's hardest part is where a piece ends. */
function* piecesOf(bytes) {
  const text = bytes.toString();
  const size = 1 + (bytes.length % 97) ** 2;
  for (let at = 0; at < text.length; at += size) yield text.slice(at, at + size);
}

/** The events of a MySQL binary log, each of which has its length in its header. */
function* eventsOf(log) {
  for (let at = 0, length = 0; at < log.length; at += length) {
    length = Math.max(19, at + 13 <= log.length ? log.readUInt32LE(at + 9) : 0);
    yield log.subarray(at, at + length);
  }
}

/** MariaDB lacks MySQL's compressed transactions, so this packs a log's events as one, in a raw block of Zstandard. */
function asCompressedTransaction(log) {
  const [_format, ...events] = eventsOf(log);
  const withoutChecksums = events.map((event) => {
    const bare = Buffer.from(event.subarray(0, -4));
    bare.writeUInt32LE(bare.length, 9);
    return bare;
  });
  const content = Buffer.concat(withoutChecksums);
  const uint16 = (value) => [value & 255, value >> 8];
  const fields = [2, 1, 0, 3, 3, 252, ...uint16(content.length), 0];
  const frame = [0x28, 0xb5, 0x2f, 0xfd, 0x60, ...uint16(content.length - 256), ...uint16(8 * content.length + 1), 0];
  const event = Buffer.concat([Buffer.alloc(19), Buffer.from([...fields, ...frame]), content]);
  event[4] = 40;
  event.writeUInt32LE(event.length, 9);
  return event;
}

export const TARGETS = {
  csv() {
    const { readCsv } = load('formats/csv-read');
    const { CellEvidence, readCells } = load('formats/csv/cells');
    const { buildData } = load('data/build');
    const cases = [
      ['id,text,price,vec\r\n1,"a ""b"", c\nd",1.10,"[0.1, 2]"\r\n2,é,NA,"[3. 4.]"\r\n'],
      ['Sales;;\n\nid;ip;n\n1;192.168.1.1;1.234,5\n2;10.0.0.1;12 000\n;;\n'],
      ['sep=|\nid | ok | n\n1 | true | 9007199254740993.0\n2 | FALSE | -inf\n'],
      ['# exported, by tool\nid,text\n1,"say \\"hi\\""\n2,"C:\\\\temp"\n'],
      ['Details,,Values,\nid,name,low,high\n1,tea,2,3\n2,cup,4,5\n3,pot,6,7\n'],
      ['id\ttext\n1\t"To be\n2\tsaid "no"\\n\n3\t\\N\n', { quote: 'none', escape: '\\', nulls: ['NULL'] }],
      ["x\n1;'it''s';2,5\n2;a\\;b;3\n", { quote: "'", escape: 'everywhere', header: ['a', 'b', 'c'], skipLines: 1 }],
      ['id\ttext\n1\t"two\nlines"\n2\t"quoted"\n'],
    ];
    return {
      samples: cases.map(([text]) => Buffer.from(text)),
      tokens: [...',;\t|"\'\\\n\r #.0-e[', '""', '\\"', '\r\n', '\\N', '1,234', '",', '\ufeff', 'a,b\n'],
      async parse(bytes, sample) {
        const options = cases[sample][1] ?? {};
        const text = (async function* () {
          yield* piecesOf(bytes);
        })();
        for await (const { columns, delimiter } of readCsv(text, 'input', options, { warn() {}, guess() {} })) {
          for (const [, cells] of columns) {
            const evidence = new CellEvidence(options);
            evidence.add(cells, delimiter, String);
            const reading = evidence.reading([evidence]);
            if (reading) readCells(buildData({ type: 'VarChar' }, cells), reading);
          }
        }
      },
      isRefusal: isJobError,
    };
  },

  json() {
    const { parseRows } = load('formats/json/parse');
    const { RowScanner } = load('formats/json/scan');
    const rows = [
      '{"id": 9007199254740993, "text": "a \\"b\\" }]\\\\", "vec": [0.5, 1.0, NaN], "meta": {"a": [{}]}}',
      '{" id ": 2, "text": null, "vec": [1e3], "price": 1.10, "n": "n/a"}',
    ];
    return {
      samples: [rows.join('\r\n'), `[${rows}]`, `{"n": 2, "rows": [${rows}], "more": {}}`, rows[0]].map((text) =>
        Buffer.from(text),
      ),
      tokens: [...'{}[]",:\\\n 0.-e', '"rows":[', '{"a":', '"__proto__":', 'null', '\\u', '{},', 'Infinity'],
      parse(bytes) {
        const scanner = new RowScanner('input');
        const texts = [...piecesOf(bytes)].flatMap((piece) => [...scanner.scan(piece)]);
        parseRows({ texts: [...texts, ...scanner.scan('', true)], mayBeTable: scanner.isOneObject });
      },
      isRefusal: isJobError,
    };
  },

  thrift() {
    const { decodeFooter, fieldsOf, footerLength } = load('formats/parquet/metadata');
    const trailer = (length) => Buffer.concat([Buffer.from(Uint32Array.of(length).buffer), Buffer.from('PAR1')]);
    return {
      samples: parquetFiles().map((file) => file.subarray(-footerLength(file), -8)),
      parse: (bytes) => fieldsOf(decodeFooter(Buffer.concat([bytes, trailer(bytes.length)])).schema),
      isRefusal: isPlainError,
    };
  },

  parquet() {
    const { openParquetBytes } = load('formats/parquet-read');
    return {
      samples: parquetFiles(),
      async parse(bytes) {
        const file = await openParquetBytes(bytes, 'input');
        await drain(file.read());
        // Only slices go through the page cursor.
        const rows = file.rowGroups[0]?.rows;
        if (rows) await drain(file.read({ rowGroups: await file.slice(0, Math.ceil(rows / 2)) }));
      },
      isRefusal: isJobError,
    };
  },

  snappy() {
    const { chunkStart, decodeFooter, eachPage } = load('formats/parquet/metadata');
    const { unsnap } = load('formats/parquet/snappy');
    const [file] = filesIn('../test/fixtures/parquet', /pages-snappy/);
    const pages = decodeFooter(file).rowGroups[0].columns.flatMap(({ chunk }) => [
      ...eachPage(file.subarray(chunkStart(chunk)).subarray(0, chunk.bytes)),
    ]);
    return {
      samples: pages.map(({ body }) => body),
      parse: (bytes, sample) => unsnap(bytes, new Uint8Array(pages[sample].header.uncompressedBytes)),
      isRefusal: isPlainError,
    };
  },

  roaring() {
    const { decodeRoaring } = load('sources/delta/roaring');
    return {
      samples: filesIn('samples/roaring'),
      parse: (bytes) => decodeRoaring(bytes, 300_000),
      isRefusal: (error) => error instanceof RangeError && /^it /.test(error.message),
    };
  },

  binlog() {
    const { readDeletes } = load('milvus/binlog/deletes');
    const { openBinlogFile } = load('milvus/binlog/file');
    const deletes = filesIn('samples/binlog', /^deletes/);
    return {
      samples: [...deletes, ...filesIn('samples/binlog', /^insert/)],
      async parse(bytes, sample) {
        if (sample < deletes.length) return drain(readDeletes(bytes, 'input', { name: 'id', type: 'Int64' }));
        await drain((await openBinlogFile({ url: () => 'input', read: async () => bytes }, { key: '' })).batches);
      },
      isRefusal: isJobError,
    };
  },

  'mysql-log'() {
    const { BinlogDecoder } = load('sources/mysql/log/events');
    const key = [
      { place: 0, form: 'signed' },
      { place: 1, form: 'utf8' },
    ];
    const logs = filesIn('samples/mysql-log', /\.binlog$/).map((file) => file.subarray(4));
    return {
      samples: [...logs, asCompressedTransaction(logs.at(-1))],
      parse(bytes) {
        const decoder = new BinlogDecoder({ database: 'shop', name: 't', key }, { server: '1', file: '', offset: 4 });
        for (const event of eventsOf(bytes)) {
          decoder.add(event);
          if (decoder.gap) throw new Error(decoder.gap);
        }
        if (decoder.keys.length === 0) throw new Error('no keys');
      },
      // The decoder turns every error into a gap, so a slip of its own shows only in the words.
      isRefusal: (error) => isPlainError(error) && !/undefined|is not a function|call stack/.test(error.message),
    };
  },

  bundle() {
    const { openBundle, packBundle, unpackBundle } = load('formats/bundle');
    const format = { kind: 'sample', version: 1 };
    const sections = [Uint8Array.of(1, 2, 3), Uint8Array.of(), Float32Array.of(1, 2, 3, 4)];
    return {
      samples: [packBundle(format, { rows: 3 }, sections)],
      async parse(bytes) {
        const store = { url: () => 'input', read: async (_, { start, end } = {}) => bytes.subarray(start, end) };
        const opened = await openBundle(format, store, '');
        for (const index of sections.keys()) await opened.section(index);
        unpackBundle(format, bytes);
      },
      isRefusal: isJobError,
    };
  },

  wire() {
    const { buildData } = load('data/build');
    const { decodeFields } = load('milvus/wire/decode');
    const { encodeField } = load('milvus/wire/encode');
    const fields = [
      [{ type: 'Bool' }, [true, false, null]],
      [{ type: 'Int16' }, [-1, 300, 0]],
      [{ type: 'Int64' }, [-(2n ** 63n), null, 7n]],
      [{ type: 'Double' }, [0.1, -2, 1e300]],
      [{ type: 'VarChar' }, ['tea', '', null]],
      [{ type: 'JSON' }, ['{"a":1}', '[]', '2']],
      [{ type: 'Array', elementType: 'VarChar' }, [['a', 'b'], [], null]],
      [{ type: 'Array', elementType: 'Float' }, [[0.5], [], [1, 2]]],
      [{ type: 'Array', elementType: 'Int64' }, [[1n, -1n], [], [3n]]],
      [{ type: 'FloatVector', dim: 2 }, [[1, 2], null, [3, 4]]],
      [{ type: 'Float16Vector', dim: 2 }, [[0x3c00, 0]]],
      [{ type: 'BinaryVector', dim: 16 }, [[255, 1]]],
      [{ type: 'SparseFloatVector' }, [Uint8Array.of(3, 0, 0, 0, 0, 0, 0, 0x3f)]],
    ].map(([layout, values]) => ({ column: { name: 'f', nullable: values.includes(null), ...layout }, values }));
    return {
      samples: fields.map(({ column, values }) => Buffer.concat(encodeField(column, buildData(column, values)))),
      parse: (bytes, sample) => decodeFields([bytes], [fields[sample].column]),
      isRefusal: (error) => isJobError(error) || error.name === 'TransientError',
    };
  },
};
