import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { Connections } from '../../src/config/connections';
import { batchFromRows, columnsFromRows } from '../../src/data/from-rows';
import { writeParquet } from '../../src/formats/parquet-write';
import { openStore } from '../../src/storage/open';

/** A folder with these files, which is removed after the test. */
export function folderWith(files: Record<string, string | Uint8Array> = {}) {
  const path = realpathSync(mkdtempSync(join(tmpdir(), 'temporal-milvus-files-')));
  onTestFinished(() => rmSync(path, { recursive: true, force: true }));
  const put = (key: string, content: string | Uint8Array) => {
    mkdirSync(dirname(join(path, key)), { recursive: true });
    writeFileSync(join(path, key), content);
  };
  for (const [key, content] of Object.entries(files)) put(key, content);
  const specs = { disk: { type: 'directory' as const, path } };
  return { path, put, specs, store: openStore(new Connections(specs), 'disk', new AbortController().signal) };
}

export async function collect<Item>(items: AsyncIterable<Item>) {
  const all: Item[] = [];
  for await (const item of items) all.push(item);
  return all;
}

export const bytesOf = async (pieces: AsyncIterable<Uint8Array>) => Buffer.concat(await collect(pieces));

export function parquetOf(rows, columns = columnsFromRows(rows)) {
  const batch = batchFromRows(rows, columns);
  return bytesOf(writeParquet(batch.schema, [batch]));
}
