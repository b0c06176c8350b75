import { type Bundle, readBundle } from '../../../formats/bundle';
import { APPEND_THE_REST, JobError, START_AGAIN, Unfinished } from '../../../job/errors';
import type { Tally } from '../../../job/tally';
import type { Importer } from '../../../milvus/import/importer';
import type { Polling } from '../../../sinks/sink';
import { unlessMissing } from '../../../storage/errors';
import { plural } from '../../../util/plural';
import type { JobContext } from '../../context';
import type { Plan } from '../../plan/plan';
import { knownKey } from '../../plan/plan';
import { FORMATS, PATHS, receiptFiles } from '../../staging/layout';
import { writeChunk } from '../write-chunk';
import { type ImportRecord, importerOf } from './stage';

/** The chunk is in; or this file will never add a row, and the chunk needs a new one. */
export type ImportOutcome = { tally: Tally } | { dead: string };

/** An import shows no progress while it is queued, so a short `retryFor` does not count this long. */
const IMPORT_GRACE_MS = 15_000;

export async function submitImport(context: JobContext, plan: Plan, chunk: number, name: string): Promise<string> {
  const { meta } = await readBundle<ImportRecord>(FORMATS.import, context.staging, PATHS.import(chunk, name));
  return (await importerOf(context, plan)).submit(meta.file, meta.partition);
}

/** Follows a recorded file to its end. Without `importId` it may or may not have been submitted. */
export function awaitImport(
  context: JobContext,
  plan: Plan,
  chunk: number,
  name: string,
  importId: string | null,
): Promise<ImportOutcome> {
  return settle(context, plan, chunk, name, async (importer, record) => importId ?? submitAgain(importer, record));
}

/** Sees every recorded file to its end, which a job must before it stops or resumes. */
export async function settleImports(context: JobContext, plan: Plan): Promise<void> {
  for await (const { key } of context.staging.folder(PATHS.imports).list()) {
    const [chunk, name] = key.split('/');
    await settle(context, plan, Number(chunk), name!, async () => undefined).catch((error) => {
      // The chunk will meet a permanent error of its own again, when it is next written.
      if (!(error instanceof JobError && error.kind === 'BadData')) throw error;
    });
  }
}

/** `quickId` gives the file's job where that needs no search. */
async function settle(
  context: JobContext,
  plan: Plan,
  chunk: number,
  name: string,
  quickId: (importer: Importer, record: ImportRecord) => Promise<string | undefined>,
): Promise<ImportOutcome> {
  const key = PATHS.import(chunk, name);
  const record = await readBundle<ImportRecord>(FORMATS.import, context.staging, key).catch(unlessMissing);
  const done = await receiptFiles(context.staging).latest(chunk);
  const importer = await importerOf(context, plan);

  /** The id is noted, so that a job which the server then forgets is not taken for one that it never got. */
  async function jobOf(record: ImportRecord): Promise<string | undefined> {
    const noteKey = PATHS.importId(name);
    const noted = await context.staging.read(noteKey).catch(unlessMissing);
    if (noted) return Buffer.from(noted).toString();
    const id = (await quickId(importer, record)) ?? (await findOrFence(context, importer, record.file));
    if (id !== undefined) await context.staging.write(noteKey, id);
    return id;
  }

  const outcome = done
    ? { tally: done.meta }
    : record
      ? await follow(context, plan, chunk, importer, record, await jobOf(record.meta))
      : { dead: 'An earlier attempt saw it end.' };

  // The file goes first: once the record is gone, nothing would fence it.
  if (record) await importer.store.remove(record.meta.file);
  await context.staging.remove(key);
  if ('refusal' in outcome) throw outcome.refusal;
  return outcome;
}

async function follow(
  context: JobContext,
  plan: Plan,
  chunk: number,
  importer: Importer,
  { meta: record, sections }: Bundle<ImportRecord>,
  id: string | undefined,
): Promise<ImportOutcome | { refusal: JobError }> {
  if (id === undefined && isRemembered(importer, record)) return { dead: 'The request never reached the server.' };

  const state = id === undefined ? ({ state: 'forgotten' } as const) : await importer.poll(id);
  if (state.state === 'running')
    throw new Unfinished(`Import ${id} is at ${state.percent}%.`, state.percent, IMPORT_GRACE_MS);
  if (state.state === 'forgotten') return { tally: await writeOverUnknown(context, plan, chunk) };
  if (state.state === 'failed') {
    // A file that was deleted while the server read it can fail in any words.
    const wasFenced = !(await importer.store.stat(record.file));
    if (state.cause === 'transient' || wasFenced) return { dead: state.reason };
    const remedy = state.cause === 'missing file' ? ` The server must be able to read ${importer.store.url()}.` : '';
    const source = record.source ? ` of ${record.source}` : '';
    return { refusal: new JobError('BadData', `Milvus failed import ${id}${source}: ${state.reason}${remedy}`) };
  }

  if (record.rows !== undefined && state.rows !== undefined && state.rows !== record.rows) {
    throw new JobError(
      'VerificationFailed',
      `Import ${id} took ${plural(state.rows, 'row')} from a file of ${record.rows}.`,
    );
  }
  const counts = record.rows === undefined ? { rows: state.rows, read: state.rows, written: state.rows } : record.tally;
  const tally = state.rows === undefined && plan.sink.mode === 'append' ? { ...counts, uncounted: 1 } : counts;
  await receiptFiles(context.staging).write(chunk, context.stamp, tally, sections);
  return { tally };
}

function isRemembered(importer: Importer, record: ImportRecord): boolean {
  return Date.now() - record.recordedAtMs < importer.remembersMs;
}

/** With idempotency keys this gives the first job, if there was one. A refusal proves nothing, and leaves the search. */
async function submitAgain(importer: Importer, record: ImportRecord): Promise<string | undefined> {
  if (!importer.idempotent || !isRemembered(importer, record)) return undefined;
  return importer.submit(record.file, record.partition).catch(() => undefined);
}

/**
 * The job that names the file, if there is one. If there is none, a request could still be on its way; so the file is
 * deleted, after which a late request can only fail, and a job that slipped in before is found by looking again.
 */
export async function findOrFence({ once }: Polling, importer: Importer, file: string): Promise<string | undefined> {
  /** Waits only for the jobs that showed no files at the first look. On a busy server there are always newer ones. */
  async function look(name: string): Promise<string | undefined> {
    const first = await once(`${name} ${file}`, () => importer.find(file));
    const found = first !== 'none' && 'unsure' in first ? await importer.find(file, first.unsure) : first;
    if (found === 'none') return undefined;
    if ('id' in found) return found.id;
    throw new Unfinished(
      'An import that does not yet show its file may be ours.',
      found.unsure.length,
      IMPORT_GRACE_MS,
    );
  }

  const id = await look('find');
  if (id !== undefined) return id;
  await importer.store.remove(file);
  return look('find again');
}

/** The server has forgotten whether the rows went in. An upsert leaves each there once either way. */
async function writeOverUnknown(context: JobContext, plan: Plan, chunk: number): Promise<Tally> {
  // Not paced: a pause would hand the chunk back to the workflow, which would import it again.
  const unpaced: JobContext = { ...context, isRetry: true, pace: (batches) => batches };
  if (knownKey(plan)) return writeChunk(unpaced, plan, chunk);
  const remedy =
    plan.sink.mode === 'append'
      ? `Look for some of them in the collection. ${APPEND_THE_REST}`
      : `Empty the collection, or use \`mode: replace\`. ${START_AGAIN}`;
  throw new JobError(
    'Refused',
    `Milvus has forgotten whether it imported chunk ${chunk + 1}, and importing it again could double its rows. ${remedy}`,
  );
}
