import { type Column, typeName } from '../data/columns';
import { previewRow } from '../data/json';
import { readOnlyContext } from '../engine/context';
import type { WorkerEnvironment } from '../engine/environment';
import { type Draft, survey } from '../engine/plan/build';
import { warningsOf } from '../engine/target/report';
import type { Report } from '../job/report';
import type { JobRequest } from '../job/run';
import { resolveJob } from '../job/shorthands';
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
  const draft = await (await survey(readOnlyContext(environment), resolveJob(request))).draft();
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
    tokens: tokensToEmbed(draft),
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

function settingsOf({ job: { $schema: _schema, readyFiles: _files, ...job }, chunkRows }: Draft): Preview['settings'] {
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

function tokensToEmbed({ steps, samples, source }: Draft): number | undefined {
  const characters = steps.flatMap(({ spec, input }, position) =>
    spec.type === 'embed' ? textReader(spec.from, input.columns).read(samples[position]!).texts.join('').length : [],
  );
  if (characters.length === 0) return undefined;
  const perRow = characters.reduce((sum, each) => sum + each) / Math.max(1, samples[0]!.numRows);
  return Math.round((perRow * source.rows) / CHARACTERS_A_TOKEN);
}
