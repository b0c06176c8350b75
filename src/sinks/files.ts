import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import type { RecordBatch } from 'apache-arrow';
import { PARTITION_COLUMN } from '../data/columns';
import { inPages } from '../data/keys';
import { writeJson } from '../formats/json-write';
import { openParquet } from '../formats/parquet-read';
import { JobError } from '../job/errors';
import type { SinkSpec } from '../job/sinks';
import { writeImportFile } from '../milvus/import/files';
import { openStore } from '../storage/open';
import type { Store, StoredFile } from '../storage/store';
import type { Sink, SinkContext, SinkPlan } from './sink';

interface FilesLayout {
  /** In the name of each of this job's files, and of no other. */
  tag: string;
}

const EXTENSIONS = { parquet: 'parquet', mjson: 'json', jsonl: 'jsonl' };
const SUCCESS = '_SUCCESS';
const NEWLINE = 10;
const EMPTY_MJSON = '{"rows":[\n\n]}\n';

/** One file for each chunk. They wait in staging, and reach the folder only when all are complete. */
export function filesSink(spec: SinkSpec<'files'>, { connections, signal, staging }: SinkContext): Sink<FilesLayout> {
  const folder = openStore(connections, spec.connection, signal).folder(spec.path);
  const waiting = staging.folder('output');

  async function rowsIn(file: StoredFile): Promise<number> {
    if (spec.format === 'parquet') {
      return (await openParquet(waiting, file)).rowGroups.reduce((sum, { rows }) => sum + rows, 0);
    }
    let lines = 0;
    for await (const bytes of waiting.stream(file.key)) {
      for (let at = bytes.indexOf(NEWLINE); at >= 0; at = bytes.indexOf(NEWLINE, at + 1)) lines++;
    }
    // An mjson file has a line for each row, and one each to open and to close the list.
    return spec.format === 'mjson' ? (file.size > EMPTY_MJSON.length ? lines - 2 : 0) : lines;
  }

  /** `tag` marks the files that an earlier run of this same job may have left. */
  async function refuseIfUsed(tag?: string): Promise<void> {
    for await (const { key } of folder.list()) {
      if (spec.mode === 'replace' ? !key.includes('/') : tag && (key === SUCCESS || hasTag(key, tag))) continue;
      const remedy =
        spec.mode === 'create'
          ? 'Use an empty folder, or `mode: replace`.'
          : 'A job replaces only a folder with no subfolders.';
      throw new JobError('BadInput', `${folder.url()} already holds files, such as ${key}. ${remedy}`);
    }
  }

  return {
    lockName: async () => folder.url(),

    async plan({ columns, sync }) {
      if (sync) throw new JobError('BadInput', '`sync` needs a `milvus` sink. To rewrite files, use `mode: replace`.');
      await refuseIfUsed();
      return {
        target: folder.url(),
        via: 'files',
        why: 'The sink is a folder.',
        mapping: columns.filter(({ name }) => name !== PARTITION_COLUMN).map((field) => ({ field, from: field })),
        hasOtherRows: false,
        isHidden: true,
        warnings: [],
        layout: { tag: randomBytes(4).toString('hex') },
      };
    },

    async prepare(plan) {
      // Another job may have written while this one was stopped.
      await refuseIfUsed(plan.layout.tag);
      return plan;
    },

    write: (plan, chunk, batches) =>
      waiting.write(
        `part-${String(chunk).padStart(5, '0')}-${plan.layout.tag}.${EXTENSIONS[spec.format]}`,
        encode(spec.format, plan, Readable.from(batches, { highWaterMark: 0 })),
      ),

    complete: async () => ({ readable: false }),

    async countGain() {
      let rows = 0;
      for await (const file of waiting.list()) rows += await rowsIn(file);
      return rows;
    },

    async publish({ layout }) {
      await folder.remove(SUCCESS);
      for await (const file of waiting.list()) await folder.copy(waiting, file, file.key);
      if (spec.mode === 'replace') await removeOthers(folder, layout.tag);
      await folder.write(SUCCESS, '');
    },
  };
}

function encode(format: SinkSpec<'files'>['format'], { mapping }: SinkPlan, batches: AsyncIterable<RecordBatch>) {
  const columns = mapping.map(({ field }) => field);
  return format === 'parquet' ? writeImportFile(format, columns, batches) : writeJson(format, columns, batches);
}

const hasTag = (key: string, tag: string) => key.includes(`-${tag}.`);

async function removeOthers(folder: Store, tag: string): Promise<void> {
  const old: string[] = [];
  for await (const { key } of folder.list()) if (!hasTag(key, tag) && !key.includes('/')) old.push(key);
  for (const page of inPages(old, 1000)) await folder.remove(...page);
}
