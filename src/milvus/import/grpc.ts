import { messageOf } from '../../job/errors';
import { MilvusOutage } from '../../job/outages';
import type { Store } from '../../storage/store';
import type { Milvus } from '../client';
import type { Importer, ImportState } from './importer';
import { bucketPath, failedJob, HOUR_MS, isUnknownJob, namesFile } from './jobs';

interface Task {
  id: string;
  state: string;
  rowCount: string;
  infos: { key: string; value: string }[];
}

/** Import on Milvus 2.3, which stores a task, with its file, before it replies. */
export function grpcImporter(milvus: Milvus, store: Store, collection: string): Importer {
  const target = { collectionName: collection };
  const list = async () => (await milvus.call<{ tasks: Task[] }>('ListImportTasks', target)).tasks;

  return {
    store,
    remembersMs: 24 * HOUR_MS,
    idempotent: false,

    async submit(key, partition) {
      const request = { ...target, partitionName: partition, files: [bucketPath(store, key)] };
      const [id] = (await milvus.call<{ tasks: string[] }>('Import', request)).tasks;
      if (id === undefined) throw new MilvusOutage(`Milvus gave no job for the import of ${store.url(key)}.`);
      return id;
    },

    async find(key) {
      const task = (await list()).find((each) => namesFile(info(each, 'files'), key));
      return task ? { id: task.id } : 'none';
    },

    async poll(id) {
      try {
        return stateOf(await milvus.call<Task>('GetImportState', { task: id }));
      } catch (error) {
        if (isUnknownJob(messageOf(error))) return { state: 'forgotten' };
        throw error;
      }
    },

    async running() {
      return (await list()).filter((task) => stateOf(task).state === 'running').map((task) => task.id);
    },
  };
}

function stateOf(task: Task): ImportState {
  if (task.state === 'ImportCompleted') return { state: 'done', rows: Number(task.rowCount) };
  if (task.state.startsWith('ImportFailed')) return failedJob(info(task, 'failed_reason'));
  return { state: 'running', percent: Number(info(task, 'progress_percent')) };
}

function info(task: Task, key: string): string {
  return task.infos.find((each) => each.key === key)?.value ?? '';
}
