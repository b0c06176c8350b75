import { randomUUID } from 'node:crypto';
import type { RecordBatch } from 'apache-arrow';
import { packBundle, readBundle } from '../../formats/bundle';
import { fromIpc, toIpc } from '../../formats/ipc';
import { collectionState } from '../../state/collection';
import { unlessMissing } from '../../storage/errors';
import type { Store } from '../../storage/store';

const FORMAT = { kind: 'parked-rows', version: 1 };

/**
 * Whole rows, saved for the moment between their delete and their insert, when Milvus has none of their kept values.
 * They are in the collection's state and not in a job's staging, so that any later job can put them back.
 */
export class ParkedRows {
  private readonly store: Store;

  constructor(state: Store, collectionId: string) {
    this.store = collectionState(state, collectionId).folder('parked');
  }

  /** Keeps the rows until `work` has succeeded. Each call has a file of its own, since an attempt may have a twin. */
  async during(rows: RecordBatch, work: () => Promise<void>): Promise<void> {
    const file = `${Date.now()}-${randomUUID()}`;
    await this.write(file, rows);
    await work();
    await this.store.remove(file);
  }

  /** Oldest first. */
  async list(): Promise<{ file: string; rows: RecordBatch }[]> {
    const parked = [];
    for await (const { key: file } of this.store.list()) {
      const bundle = await readBundle(FORMAT, this.store, file).catch(unlessMissing);
      if (bundle) parked.push({ file, rows: fromIpc(bundle.sections[0]!)[0]! });
    }
    return parked;
  }

  /** Without rows, the file is removed. */
  write(file: string, rows?: RecordBatch): Promise<void> {
    if (!rows?.numRows) return this.store.remove(file);
    return this.store.write(file, packBundle(FORMAT, null, [toIpc(rows.schema, [rows])]));
  }
}
