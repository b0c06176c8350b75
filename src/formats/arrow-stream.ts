import type { RecordBatch } from 'apache-arrow';
import { release } from '../data/bytes';
import { JobError, START_AGAIN } from '../job/errors';
import { ByteQueue } from '../storage/byte-queue';
import type { Store } from '../storage/store';
import { packBundle, unpackBundle } from './bundle';
import { fromIpc, toIpc } from './ipc';

/** Our staged rows: for each batch a length (uint32) and a bundle that holds it as Arrow IPC, then a length of 0. */
const FORMAT = { kind: 'rows', version: 1 };
const LENGTH_BYTES = 4;
/** Tiny batches are handed on together, since each piece costs a write. */
const SMALL_BYTES = 64 * 1024;

export async function* writeArrow(
  batches: AsyncIterable<RecordBatch> | Iterable<RecordBatch>,
): AsyncIterable<Uint8Array> {
  let waiting = Buffer.alloc(0);
  for await (const batch of batches) {
    if (batch.numRows === 0) continue;
    const ipc = toIpc(batch.schema, [batch]);
    const bundle = packBundle(FORMAT, null, [ipc]);
    release(ipc);
    const length = Buffer.alloc(LENGTH_BYTES);
    length.writeUInt32LE(bundle.length);
    if (waiting.length + bundle.length < SMALL_BYTES) {
      waiting = Buffer.concat([waiting, length, bundle]);
      continue;
    }
    yield Buffer.concat([waiting, length]);
    yield bundle;
    waiting = Buffer.alloc(0);
  }
  yield Buffer.concat([waiting, Buffer.alloc(LENGTH_BYTES)]);
}

export async function* readArrow(store: Store, key: string): AsyncIterable<RecordBatch> {
  const queue = new ByteQueue(store.stream(key));
  const damaged = () => new JobError('BadData', `${store.url(key)} is damaged or cut short. ${START_AGAIN}`);
  const take = async (length: number) => {
    const bytes = await queue.take(length);
    if (bytes.length < length) throw damaged();
    return bytes;
  };
  const nextLength = async () => (await take(LENGTH_BYTES)).readUInt32LE();

  for (let length = await nextLength(); length > 0; length = await nextLength()) {
    yield* fromIpc(unpackBundle(FORMAT, await take(length), store.url(key)).sections[0]!);
  }
  if ((await queue.take(1)).length > 0) throw damaged();
}
