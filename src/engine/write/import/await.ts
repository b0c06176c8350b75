import { setTimeout as sleep } from 'node:timers/promises';
import { type Bundle, readBundle } from '../../../formats/bundle';
import { JobError, START_AGAIN, Unfinished } from '../../../job/errors';
import { addTallies, type Tally } from '../../../job/tally';
import type { Importer } from '../../../milvus/import/importer';
import { unlessMissing } from '../../../storage/errors';
import { plural } from '../../../util/plural';
import type { JobContext } from '../../context';
import type { Plan } from '../../plan/plan';
import { receipts } from '../receipts';
import { writeChunk } from '../write-chunk';
import { IMPORT_RECORD, type ImportRecord, importerOf, importRecordKey } from './stage';

/** The chunk is in; or this file will never add a row, and the chunk needs a new one. */
export type ImportOutcome = { tally: Tally } | { dead: string };

/** After this a wait gives its worker's slot back, and continues in a retry. */
const POLL_FOR_MS = 15_000;
const POLL_EVERY_MS = 250;

export async function submitImport(context: JobContext, plan: Plan, chunk: number, name: string): Promise<string> {
  const { meta } = await readBundle<ImportRecord>(IMPORT_RECORD, context.staging, importRecordKey(chunk, name));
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

/** Sees every recorded file to its end, which a job must before it stops or resumes. Gives what that wrote. */
export async function settleImports(context: JobContext, plan: Plan): Promise<Tally> {
  const keys: string[] = [];
  for await (const { key } of context.staging.list('imports/')) keys.push(key);
  let written: Tally = {};
  for (const key of keys) {
    const [, number, name] = key.split('/');
    const chunk = Number(number);
    // An attempt that died may have left a spare record of a chunk that is counted already.
    const wasDone = await receipts(context).latest(chunk);
    const outcome = await settle(context, plan, chunk, name!, async () => undefined).catch((error) => {
      // The chunk will meet a permanent error of its own again, when it is next moved.
      if (error instanceof JobError && error.kind === 'BadData') return { dead: error.message };
      throw error;
    });
    if ('tally' in outcome && !wasDone) written = addTallies(written, { written: outcome.tally.written });
  }
  return written;
}

/** `quickId` gives the file's job where that needs no search. */
async function settle(
  context: JobContext,
  plan: Plan,
  chunk: number,
  name: string,
  quickId: (importer: Importer, record: ImportRecord) => Promise<string | undefined>,
): Promise<ImportOutcome> {
  const key = importRecordKey(chunk, name);
  const record = await readBundle<ImportRecord>(IMPORT_RECORD, context.staging, key).catch(unlessMissing);
  const done = await receipts(context).latest(chunk);
  const importer = await importerOf(context, plan);

  /** The id is noted, so that a job which the server then forgets is not taken for one that it never got. */
  async function jobOf(record: ImportRecord): Promise<string | undefined> {
    const noteKey = `import-ids/${name}`;
    const noted = await context.staging.read(noteKey).catch(unlessMissing);
    if (noted) return Buffer.from(noted).toString();
    const id = (await quickId(importer, record)) ?? (await findOrFence(importer, record.file));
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

  const state = id === undefined ? ({ state: 'forgotten' } as const) : await pollToEnd(context, importer, id);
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
  const tally = record.rows === undefined ? { rows: state.rows, read: state.rows, written: state.rows } : record.tally;
  await receipts(context).write(chunk, context.stamp, tally, sections);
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
async function findOrFence(importer: Importer, file: string): Promise<string | undefined> {
  let found = await importer.find(file);
  if (found === 'none') {
    await importer.store.remove(file);
    found = await importer.find(file);
  }
  if (found === 'unsure') throw new Unfinished('An import that does not yet show its file may be ours.', 0);
  return found === 'none' ? undefined : found.id;
}

async function pollToEnd({ signal, notify }: JobContext, importer: Importer, id: string) {
  for (const start = Date.now(); ; await sleep(POLL_EVERY_MS, undefined, { signal })) {
    const state = await importer.poll(id);
    if (state.state !== 'running') return state;
    const note = `Import ${id} is at ${state.percent}%.`;
    notify(note);
    if (Date.now() - start > POLL_FOR_MS) throw new Unfinished(note, state.percent);
  }
}

/** The server has forgotten whether the rows went in. An upsert leaves each there once either way. */
async function writeOverUnknown(context: JobContext, plan: Plan, chunk: number): Promise<Tally> {
  // Not paced: a pause would hand the chunk back to the workflow, which would import it again.
  const unpaced: JobContext = { ...context, isRetry: true, pace: (batches) => batches };
  if (plan.sink.key && !plan.job.readyFiles) return writeChunk(unpaced, plan, chunk);
  throw new JobError(
    'Refused',
    `Milvus has forgotten whether it imported chunk ${chunk + 1}, and importing it again could double its rows. ` +
      `Empty the collection, or use \`mode: replace\`. ${START_AGAIN}`,
  );
}
