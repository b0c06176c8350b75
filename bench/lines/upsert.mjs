import { MilvusClient } from '@zilliz/milvus2-sdk-node';
import { cutByBytes, dataOf } from '../../dist/data/batches.js';
import { flush } from '../../dist/milvus/collections.js';
import { nested } from '../../dist/milvus/wire/bytes.js';
import { encodeField } from '../../dist/milvus/wire/encode.js';
import { batchesOf, plainRowsOf } from '../data.mjs';
import { python } from '../python.mjs';
import { fieldsOf, timed } from '../rig.mjs';

const REQUEST_BYTES = 4.5 * 2 ** 20;
const IN_FLIGHT = 4;
/** `UpsertRequest.fields_data`. */
const FIELDS_DATA = 5;
const SDK_BATCH_ROWS = 1000;

export async function upsert(rig) {
  const [file, few] = [await rig.vectors(), await rig.vectors(5000)];
  const worker = await rig.workers();
  const { uri } = rig.addresses.milvus;

  return {
    ours: () =>
      rig.filling(file, (collection) =>
        worker.run({ source: file.source, sink: { type: 'milvus', collection, via: 'upsert', index: 'none' } }),
      ),
    server: () => rig.filling(file, (collection) => sendReadyRequests(rig, file, collection)),
    pymilvus: () =>
      rig.filling(file, (collection) => python('pymilvus', 'pymilvus_insert', { ...file, uri, collection })),
    sdk: () => rig.filling(few, (collection) => insertBySdk(rig, few, collection)),
  };
}

/** The server alone: every request is encoded before the clock starts. */
async function sendReadyRequests(rig, file, collectionName) {
  const requests = [];
  for await (const batch of batchesOf(rig, file)) {
    for (const piece of cutByBytes(batch, REQUEST_BYTES)) {
      const encode = (field) => nested(FIELDS_DATA, ...encodeField(field, dataOf(piece, field.name)));
      requests.push({ numRows: piece.numRows, encoded: fieldsOf(file.dim).flatMap(encode) });
    }
  }
  await rig.createCollection(collectionName, file.dim);
  const unsent = requests.values();
  const send = async () => {
    for (const { numRows, encoded } of unsent)
      await rig.milvus.call('Upsert', { collectionName, numRows }, { encoded });
  };
  return timed(async () => {
    await Promise.all(Array.from({ length: IN_FLIGHT }, send));
    await flush(rig.milvus, collectionName);
  });
}

/** It has few rows, so it is spared all but the calls of `insert`. */
async function insertBySdk(rig, file, collection_name) {
  const rows = await plainRowsOf(rig, file);
  await rig.createCollection(collection_name, file.dim);
  const client = new MilvusClient({
    address: rig.addresses.milvus.uri,
    telemetry: { enabled: false },
    logLevel: 'error',
  });
  const result = await timed(async () => {
    while (rows.length > 0) await client.insert({ collection_name, data: rows.splice(0, SDK_BATCH_ROWS) });
  });
  await client.closeConnection();
  await flush(rig.milvus, collection_name);
  return result;
}
