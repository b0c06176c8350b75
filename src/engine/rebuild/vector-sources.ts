// Plans which vectors a rebuild can copy from the alias's other collections, and so need not embed again.

import { type Column, type EncoderStep, typeName } from '../../data/columns';
import type { JobSpec } from '../../job/job';
import type { ResolvedJob } from '../../job/shorthands';
import { openMilvus } from '../../milvus/client';
import { isQueryable } from '../../milvus/collections';
import type { Live } from '../../sinks/milvus/inherit';
import { versionsOf } from '../../sinks/milvus/versions';
import { encoderIdentity } from '../../state/collection';
import { textReader } from '../../transforms/embed/texts';
import type { JobContext } from '../context';
import { keyColumnAt, type Plan, type Route, shapeAt, type VectorSource } from '../plan/plan';
import { listSyncs } from '../sync/checkpoint';

/** Of a rebuild, the alias's other collections that can be read, the live one first. */
export async function relatedCollections(context: JobContext, job: ResolvedJob): Promise<Live[]> {
  const { sink, candidateOf, isFresh } = job;
  if (!candidateOf || isFresh || sink.type !== 'milvus') return [];
  const milvus = openMilvus(context.connections, sink, context.signal);
  const { live, previous, candidates } = await versionsOf(milvus, context.state, candidateOf);
  const related: Live[] = [];
  for (const each of [live, ...candidates, previous]) {
    if (each && each.name !== sink.collection && (await isQueryable(milvus, each.name))) related.push(each);
  }
  return related;
}

/** The learned models of those collections, but for the ones that were learned from other texts than the job embeds. */
export function modelsToKeep({ transforms }: JobSpec, related: Live[]): Record<string, string> {
  const templates = transforms.flatMap((spec) => (spec.type === 'embed' ? spec.from : []));
  const isOfOtherTexts = (encoder: EncoderStep[]) =>
    templates.length > 0 && !templates.includes(templateOf(encoder) ?? templates[0]!);
  const entries = related.toReversed().flatMap(({ record }) => {
    const outdated = Object.values(record.encoders).filter(isOfOtherTexts).flat();
    return Object.entries(record.models).filter(([, model]) => !outdated.some((step) => step.model === model));
  });
  return Object.fromEntries(entries);
}

export async function findVectorSources(
  context: JobContext,
  route: Route & Pick<Plan, 'job'>,
  related: Live[],
): Promise<VectorSource[] | undefined> {
  if (related.length === 0) return undefined;
  const sources: VectorSource[] = [];
  for (const [first, { spec }] of route.steps.entries()) {
    const source =
      spec.type === 'embed' && keyColumnAt(route, first) && (await sourceFor(context, route, first, related));
    if (source) sources.push(source);
  }
  return sources;
}

async function sourceFor(context: JobContext, route: Route, first: number, related: Live[]) {
  for (const collection of related.filter(({ autoId }) => !autoId)) {
    const { name, id, fields, primaryKey, record } = collection;
    const key = fields.find((each) => each.name === primaryKey)!;
    const template = templateOf(madeBy(route, first).encoder);
    const ofOtherText = (field: Column) => Number(templateOf(record.encoders[field.name]) !== template);
    for (const last of chainEnds(route, first)) {
      const made = madeBy(route, last);
      const [field] = fields
        .filter((each) => isSameVector(record.encoders[each.name], made) && isExact(route, each, made))
        .sort((a, b) => ofOtherText(a) - ofOtherText(b));
      const proof = field && (await proofOfText(context, route, first, collection, field));
      if (proof) return { first, last, collection: { name, id }, key, field, proof } satisfies VectorSource;
    }
  }
  return undefined;
}

export function madeBy({ steps }: Route, position: number): Column {
  const { output, makes } = steps[position]!;
  return output.columns.find(({ name }) => name === makes!.to)!;
}

function templateOf(encoder?: EncoderStep[]): string | undefined {
  const spec = encoder?.[0]?.spec;
  return spec?.type === 'embed' ? spec.from : undefined;
}

function isSameVector(encoder: EncoderStep[] | undefined, made: Column): boolean {
  return encoder !== undefined && encoderIdentity(encoder) === encoderIdentity(made.encoder!);
}

/** A vector that was rounded for its field serves only a field that would round it in the same way. */
function isExact(route: Route, field: Column, made: Column): boolean {
  if (field.type === 'FloatVector') return true;
  const targets = route.sink.mapping.filter(({ from }) => isSameVector(from?.encoder, made));
  return targets.length > 0 && targets.every((each) => each.field.type === field.type) && !isReadBy(route.steps, made);
}

/** The steps whose result may be copied in place of running them from `first` on, the furthest first. */
function chainEnds(route: Route, first: number): number[] {
  const { steps, sink } = route;
  const ends = [first];
  for (let last = first; steps[last + 1]?.makes?.from === steps[last]!.makes!.to; last++) {
    const skipped = madeBy(route, last);
    const written = sink.mapping.flatMap(({ from, extras = [] }) => [from, ...extras]);
    if (written.some((column) => isSameVector(column?.encoder, skipped)) || isReadBy(steps.slice(last + 2), skipped))
      break;
    ends.unshift(last + 1);
  }
  return ends;
}

function isReadBy(steps: Route['steps'], made: Column): boolean {
  return steps.some(({ input, reads }) =>
    input.columns.some(({ name, encoder }) => isSameVector(encoder, made) && (reads?.includes(name) ?? true)),
  );
}

async function proofOfText(
  { state }: JobContext,
  route: Route,
  position: number,
  { id, fields, record }: Live,
  field: Column,
): Promise<VectorSource['proof'] | undefined> {
  const { reads } = route.steps[position]!;
  const template = templateOf(record.encoders[field.name])!;
  const { columns } = shapeAt(route, position);
  const isAtHand = (text: Column) =>
    columns.some((each) => each.name === text.name && typeName(each) === typeName(text));

  const syncs = template === templateOf(madeBy(route, position).encoder) ? await listSyncs(state, id) : [];
  for (const { identity, checkpoint } of syncs.length === 1 ? syncs : []) {
    const { texts = [], fields: vectors = [] } = checkpoint.embedded ?? {};
    const coversText = texts.every(isAtHand) && reads!.every((name) => texts.some((text) => text.name === name));
    if (coversText && vectors.some(({ name }) => name === field.name))
      return { sync: identity, embedded: checkpoint.embedded! };
  }

  const columnOf = ({ name }: Column) => record.columns?.find(([, each]) => each === name)?.[0] ?? name;
  try {
    const { reads: needed } = textReader(
      template,
      fields.map((each) => ({ ...each, name: columnOf(each) })),
    );
    return { template, columns: needed.map((name) => [name, fields.find((each) => columnOf(each) === name)!]) };
  } catch {
    // The collection does not store the text.
    return undefined;
  }
}
