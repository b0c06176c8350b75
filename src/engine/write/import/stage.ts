import { packBundle } from '../../../formats/bundle';
import type { Tally } from '../../../job/tally';
import type { Importer } from '../../../milvus/import/importer';
import { openCollection } from '../../../sinks';
import type { JobContext } from '../../context';
import type { Plan } from '../../plan/plan';
import { FORMATS, PATHS, receiptFiles } from '../../staging/layout';
import { OutgoingRows } from '../write-chunk';
import { copyReadyFile } from './ready-files';

/** A file that may have been submitted. The sections are the receipt that its chunk gets if the import succeeds. */
export interface ImportRecord {
  /** In the importer's store. */
  file: string;
  partition?: string;
  /** The user's file, where this is a copy of one. */
  source?: string;
  /** Unknown for a ready file of JSON. */
  rows?: number;
  recordedAtMs: number;
  tally: Tally;
}

export function importerOf(context: JobContext, plan: Plan): Promise<Importer> {
  return openCollection(plan.job.sink, context).imports(plan.sink).open();
}

/** Writes a chunk as a file for import and records it; or gives its tally, if it needs no import. */
export async function stageImport(
  context: JobContext,
  plan: Plan,
  chunk: number,
  id: string,
): Promise<{ name: string } | { tally: Tally }> {
  const done = await receiptFiles(context.staging).latest(chunk);
  if (done) return { tally: done.meta };

  // With the stamp, an attempt that wakes up late cannot bring back a file that was deleted to fence it.
  const name = `${id}-${context.stamp}`;
  const importer = await importerOf(context, plan);
  const base = `${context.environment.jobsPath}/${context.folder}/${PATHS.importFile(name)}`;
  const { sections, ...staged } = await (plan.job.readyFiles ? copyReadyFile : writeFile)(
    context,
    plan,
    chunk,
    importer,
    base,
  );

  if (staged.rows === 0) {
    await importer.store.remove(staged.file);
    await receiptFiles(context.staging).write(chunk, context.stamp, staged.tally, sections);
    return { tally: staged.tally };
  }
  const record: ImportRecord = { ...staged, recordedAtMs: Date.now() };
  await context.staging.write(PATHS.import(chunk, name), packBundle(FORMATS.import, record, sections));
  return { name };
}

async function writeFile(context: JobContext, plan: Plan, chunk: number, importer: Importer, base: string) {
  const rows = new OutgoingRows(context, plan, chunk);
  const file = await openCollection(plan.job.sink, context)
    .imports(plan.sink)
    .writeFile(rows.batches(), importer, base);
  return { ...file, ...(await rows.receipt()) };
}
