import { emptyBatch } from '../../../data/batches';
import { DYNAMIC_COLUMN } from '../../../data/columns';
import { openParquet } from '../../../formats/parquet-read';
import { JobError } from '../../../job/errors';
import type { ResolvedJob } from '../../../job/shorthands';
import type { SinkSpec } from '../../../job/sinks';
import type { SourceSpec } from '../../../job/sources';
import { openMilvus } from '../../../milvus/client';
import { describeCollection } from '../../../milvus/collections';
import { importExtension } from '../../../milvus/import/files';
import type { Importer } from '../../../milvus/import/importer';
import { openCollection } from '../../../sinks';
import type { SinkPlan } from '../../../sinks/sink';
import { listSourceFiles } from '../../../sources/files/strays';
import { openSource } from '../../../sources/index';
import type { Source } from '../../../sources/source';
import { openStore } from '../../../storage/open';
import type { StoredFile } from '../../../storage/store';
import type { JobContext } from '../../context';
import type { Plan } from '../../plan/plan';
import { loadChunk } from '../../plan/store';

interface ReadyFile {
  file: StoredFile;
  format: 'parquet' | 'mjson';
}

/** The source of `milvusBulkInsert`: a chunk for each file, whose rows only the server reads. */
export function readyFilesSource(context: JobContext, job: ResolvedJob): Pick<Source, 'describe' | 'split'> {
  const spec = job.source as SourceSpec<'files'>;
  const sink = job.sink as SinkSpec<'milvus'>;
  return {
    /** The files are taken to fit the collection if it exists, and otherwise give it its schema. */
    async describe() {
      const described = await openSource(spec, context).describe();
      const collection = await describeCollection(
        openMilvus(context.connections, sink, context.signal),
        sink.collection,
      );
      if (!collection) return described;
      const { fields, primaryKey, autoId } = collection;
      const columns = fields.filter(({ name }) => !(autoId && name === primaryKey));
      return { ...described, columns, key: autoId ? [] : [primaryKey], sample: emptyBatch(columns), collection };
    },

    async split() {
      const store = openStore(context.connections, spec.connection, context.signal);
      const { files, format } = await listSourceFiles(store, spec.path, spec.format);
      if ((format !== 'parquet' && format !== 'mjson') || files.some(({ key }) => key.endsWith('.gz'))) {
        throw new JobError(
          'BadInput',
          `Only Parquet and plain mjson can be imported as they are. Load "${spec.path}" with \`milvusTransfer\`.`,
        );
      }
      return { chunks: files.map((file) => ({ part: { file, format } satisfies ReadyFile, rows: 0 })) };
    },
  };
}

export function checkReadyFiles({ readyFiles }: ResolvedJob, { target, hasOtherRows, mapping }: SinkPlan): void {
  if (hasOtherRows && !readyFiles?.append) {
    throw new JobError(
      'BadInput',
      `"${target}" already has rows, and an import keeps both rows of a duplicate key. Use \`mode: replace\`; or ` +
        '`mode: append` if every key is new; or `milvusTransfer`, which merges.',
    );
  }
  const renamed = mapping.find(({ field, from }) => from && from.name !== field.name && field.name !== DYNAMIC_COLUMN);
  if (renamed) {
    throw new JobError(
      'BadInput',
      `Milvus allows no field named "${renamed.from!.name}". Use \`milvusTransfer\`, which renames it.`,
    );
  }
}

/** Copies the user's file under a name of our own, which can be deleted to fence an import. */
export async function copyReadyFile(context: JobContext, plan: Plan, chunk: number, importer: Importer, base: string) {
  const store = openStore(context.connections, (plan.job.source as SourceSpec<'files'>).connection, context.signal);
  const { file, format } = (await loadChunk(context, plan, chunk)).part as ReadyFile;
  const copy = base + importExtension(format);
  await importer.store.copy(store, file, copy, { once: true });
  const groups = format === 'parquet' ? (await openParquet(store, file)).rowGroups : undefined;
  const rows = groups?.reduce((sum, group) => sum + group.rows, 0);
  const { partition } = openCollection(plan.job.sink, context).imports(plan.sink);
  return {
    file: copy,
    source: store.url(file.key),
    partition,
    rows,
    tally: { rows, read: rows, written: rows },
    sections: [],
  };
}
