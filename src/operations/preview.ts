import { keepRows } from '../data/batches';
import { type Column, typeName } from '../data/columns';
import { previewRow } from '../data/json';
import { type JobContext, readOnlyContext } from '../engine/context';
import type { WorkerEnvironment } from '../engine/environment';
import { openLog } from '../engine/follow/method';
import { newRecord } from '../engine/follow/record';
import { type Draft, survey } from '../engine/plan/build';
import { chooseJob } from '../engine/rebuild/choose-job';
import { storedVectors } from '../engine/rebuild/copy-vectors';
import { warningsOf } from '../engine/target/report';
import { JobError } from '../job/errors';
import type { Report } from '../job/report';
import type { JobRequest } from '../job/run';
import { resolveJob } from '../job/shorthands';
import { openCollection } from '../sinks';
import { conform } from '../sinks/conform';
import { textReader } from '../transforms/embed/texts';
import { plural } from '../util/plural';

/** What a job would do. Its figures are estimates from the source's statistics and first rows. */
export interface Preview {
  rows: number;
  bytes: number;
  chunks: number;
  target: string;
  /** Whether the job would make the collection. */
  creates: boolean;
  via: Report['via'];
  why: string;
  /** `column` is absent for a field that takes its default or null. */
  fields: { column?: string; columnType?: string; field: string; fieldType: string; isKey: boolean }[];
  tokens?: number;
  /** Where the job embeds and its collection exists: what `rebuild` would embed, and whence it would copy the rest. */
  rebuild?: { texts: number; tokens: number; copiesFrom: string[] };
  /** Of a job with `sync`: how `follow` would see changes, and the statements that the database needs for that. */
  follow?: { by: 'log' | 'polling'; why?: string; missing: string[] };
  /** The first rows as they would arrive. A vector that a model has yet to make reads `(to be made)`. */
  sample: Record<string, unknown>[];
  /** What was inferred and not declared, each with its reason. */
  guesses: string[];
  /** The job as it was understood, with its defaults, and without the rows that it holds. */
  settings: Record<string, unknown>;
  warnings: string[];
}

const SHOWN_ROWS = 3;
/** The usual rule of thumb for English text. */
const CHARACTERS_A_TOKEN = 4;

/** Checks a job against its source and target, and writes nothing. */
export async function previewJob(environment: WorkerEnvironment, request: JobRequest): Promise<Preview> {
  const context = readOnlyContext(environment);
  const draft = await draftOf(context, request).catch(async (error) => {
    const rebuild = error instanceof JobError && !request.rebuild && (await estimateRebuild(context, request));
    throw rebuild
      ? new JobError(error.kind, `${error.message}\nA rebuild would embed ${describeRebuild(rebuild)}.`)
      : error;
  });
  const { source, sink, job } = draft;
  const fields = sink.mapping.map(({ field }) => field);
  const filled = sink.mapping.filter(({ from, extras }) => from || extras?.length !== 0).map(({ field }) => field);
  const isSized = fields.every(
    (field) => !field.type.endsWith('Vector') || field.dim || field.type === 'SparseFloatVector',
  );
  const { batch, bad } = isSized ? conform(draft.samples.at(-1)!, sink) : { batch: undefined, bad: [] };
  const entry = (field: Column, from?: Column) => ({
    column: from?.name,
    columnType: from && typeName(from),
    field: field.name,
    fieldType: typeName(field),
    isKey: field.name === sink.key?.name,
  });

  return {
    rows: source.rows,
    bytes: Math.round(source.rows * draft.rowBytes),
    chunks: Math.ceil(source.rows / draft.chunkRows),
    target: sink.isHidden && job.sink.type === 'milvus' ? job.sink.collection : sink.target,
    creates: sink.via !== 'files' && !sink.id,
    via: sink.via,
    why: sink.why,
    fields: sink.mapping.flatMap(({ field, from, takesDynamicKey, extras = [] }) => [
      ...(from || takesDynamicKey ? [entry(field, from)] : []),
      ...extras.map((extra) => entry(field, extra)),
    ]),
    tokens: (await toEmbed(context, draft))?.tokens,
    rebuild: await estimateRebuild(context, request),
    follow: draft.sync && !request.rebuild ? await previewFollow(context, draft) : undefined,
    sample: Array.from({ length: Math.min(SHOWN_ROWS, batch?.numRows ?? 0) }, (_, row) => ({
      ...previewRow(batch!, filled, row),
      ...Object.fromEntries(unmadeFields(draft).map((name) => [name, '(to be made)'])),
    })),
    guesses: [...(source.guesses ?? []), ...(sink.guesses ?? [])],
    settings: settingsOf(draft),
    warnings: [
      ...warningsOf(draft),
      ...bad.slice(0, 1).map(({ field, reason }) => `Among the first rows is a bad one: "${field}" ${reason}.`),
    ],
  };
}

function settingsOf({
  job: { $schema: _schema, readyFiles: _files, candidateOf: _alias, isFresh: _fresh, ...job },
  chunkRows,
}: Draft): Preview['settings'] {
  const withoutRows = (key: string, value: unknown) =>
    key === 'rows' && Array.isArray(value) ? `(${plural(value.length, 'row')})` : value;
  return JSON.parse(JSON.stringify({ ...job, chunkRows }, withoutRows));
}

/** The fields for which the sample holds only placeholders. */
function unmadeFields({ steps, sink }: Draft): string[] {
  const pending = steps.filter(({ spec, learns }) => spec.type === 'embed' || (learns && !learns.model));
  return sink.mapping
    .filter(({ from }) => from?.encoder?.some((made) => pending.some(({ spec }) => spec === made.spec)))
    .map(({ field }) => field.name);
}

async function previewFollow(context: JobContext, draft: Draft): Promise<Preview['follow']> {
  const log = await openLog(context, draft, newRecord(draft.job.source).token);
  if ('whyNot' in log) return { by: 'polling', why: log.whyNot, missing: [] };
  return { by: 'log', missing: await log.missing().finally(() => log.close()) };
}

async function draftOf(context: JobContext, request: JobRequest): Promise<Draft> {
  const chosen = await chooseJob(context, request);
  const draft = await (await survey(context, chosen)).draft();
  return { ...draft, warnings: [...chosen.warnings, ...draft.warnings] };
}

/** Undefined where the job embeds nothing, has no collection yet or cannot be rebuilt. */
async function estimateRebuild(context: JobContext, request: JobRequest): Promise<Preview['rebuild']> {
  try {
    const { sink, transforms } = resolveJob(request);
    const embeds = transforms.some(({ type }) => type === 'embed');
    if (!embeds || sink.type !== 'milvus' || !(await openCollection(sink, context).history())) return undefined;
    const draft = await draftOf(context, { rebuild: {}, ...request });
    const copiesFrom = [...new Set(draft.vectorSources?.map(({ collection }) => collection.name))];
    const estimate = await toEmbed(context, draft);
    return estimate && { ...estimate, copiesFrom };
  } catch (error) {
    if (error instanceof JobError) return undefined;
    throw error;
  }
}

export function describeRebuild({ texts, tokens, copiesFrom }: NonNullable<Preview['rebuild']>): string {
  const copies =
    copiesFrom.length > 0 ? `, and copy the vectors of unchanged texts from ${copiesFrom.join(' and ')}` : '';
  return `about ${plural(texts, 'text')} (${plural(tokens, 'token')})${copies}`;
}

/** Judged by the first rows. */
async function toEmbed(context: JobContext, draft: Draft): Promise<{ texts: number; tokens: number } | undefined> {
  const { steps, samples, source, vectorSources } = draft;
  if (!steps.some(({ spec }) => spec.type === 'embed')) return undefined;
  const texts: string[] = [];
  for (const [position, { spec, input }] of steps.entries()) {
    if (spec.type !== 'embed') continue;
    const sample = samples[position]!;
    const from = vectorSources?.find(({ first }) => first === position);
    const copied = from && (await storedVectors(context, draft, from, sample));
    const rest = keepRows(sample, (row) => !copied || copied.places[row]! < 0);
    texts.push(...textReader(spec.from, input.columns).read(rest).texts);
  }
  const scale = source.rows / Math.max(1, samples[0]!.numRows);
  return {
    texts: Math.round(texts.length * scale),
    tokens: Math.round((texts.join('').length * scale) / CHARACTERS_A_TOKEN),
  };
}
