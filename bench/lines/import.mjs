import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import parquetjs from 'parquetjs-lite';
import { writeImportFile } from '../../dist/milvus/import/files.js';
import { openImporter } from '../../dist/milvus/import/open.js';
import { assertSame, batchesOf, digest, plainRowsOf, readParquet } from '../data.mjs';
import { python } from '../python.mjs';
import { fieldsOf, timed } from '../rig.mjs';

/** About as many as one of our chunks has. */
const ROWS_A_FILE = 20_000;

export async function bulkImport(rig) {
  const file = await rig.vectors();
  const worker = await rig.workers();
  const readyFiles = await writeReadyFiles(rig, file);

  return {
    ours: () =>
      rig.filling(file, (collection) =>
        worker.run({ source: file.source, sink: { type: 'milvus', collection, via: 'import', index: 'none' } }),
      ),
    server: () => rig.filling(file, (collection) => importReadyFiles(rig, file, readyFiles, collection)),
  };
}

/** Parquet on disk to Parquet in the bucket. Our side is a job with a `files` sink, which has the same writer. */
export async function staging(rig) {
  const [file, some, few] = [await rig.vectors(), await rig.vectors(50_000), await rig.vectors(2000)];
  const worker = await rig.workers();
  const bucket = rig.store('bucket');

  async function checked(rows, stage) {
    const folder = rig.newName();
    const result = await stage(folder);
    assertSame(await digest(readParquet(bucket, `${folder}/`)), rows);
    await bucket.folder(folder).clear();
    return { ...result, rows: rows.rows };
  }

  return {
    ours: () =>
      checked(file, async (path) => {
        const run = await worker.run({ source: file.source, sink: { type: 'files', connection: 'bucket', path } });
        // At its finish this sink copies the staged files to their folder, which an import does not.
        return { ...run, seconds: run.seconds - run.phases.finish };
      }),
    bulkWriter: () =>
      checked(some, (folder) => python('pymilvus', 'pymilvus_bulk_writer', { ...some, s3: rig.addresses.s3, folder })),
    parquetjs: () => checked(few, (folder) => writeByParquetjs(rig, few, folder)),
  };
}

async function writeReadyFiles(rig, file) {
  const groups = [[]];
  for await (const batch of batchesOf(rig, file)) {
    if (groups.at(-1).reduce((sum, { numRows }) => sum + numRows, 0) >= ROWS_A_FILE) groups.push([]);
    groups.at(-1).push(batch);
  }
  const keys = groups.map((_, index) => `ready/${index}.parquet`);
  for (const [index, key] of keys.entries()) {
    await rig.store('bucket').write(key, writeImportFile('parquet', fieldsOf(file.dim), groups[index]));
  }
  return keys;
}

/** The server alone: the files are in its bucket before the clock starts, and are submitted together. */
async function importReadyFiles(rig, file, keys, collection) {
  await rig.createCollection(collection, file.dim);
  const importer = await openImporter(rig.milvus, rig.connections, collection);
  return timed(async () => {
    const ids = [];
    for (const key of keys) ids.push(await importer.submit(key));
    for (const id of ids) {
      while ((await importer.poll(id)).state === 'running') await sleep(100);
      assert.equal((await importer.poll(id)).state, 'done');
    }
  });
}

async function writeByParquetjs(rig, file, folder) {
  const rows = await plainRowsOf(rig, file);
  const path = rig.onDisk(`${folder}.parquet`);
  const columns = { id: { type: 'INT64' }, text: { type: 'UTF8' }, vec: { type: 'FLOAT', repeated: true } };
  return timed(async () => {
    const writer = await parquetjs.ParquetWriter.openFile(new parquetjs.ParquetSchema(columns), path);
    for (const row of rows) await writer.appendRow(row);
    await writer.close();
    await rig.store('bucket').write(`${folder}/rows.parquet`, await readFile(path));
  });
}
