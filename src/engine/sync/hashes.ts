// The hashes of a ledger's entry. Stored ledgers hold them, so what goes into them must never change.

import type { RecordBatch } from 'apache-arrow';
import type { Column } from '../../data/columns';
import { hashRows } from '../../data/hash';
import { encoderIdentity } from '../../state/collection';
import { digest } from '../../util/digest';
import { isEmbedded } from '../chunk/without-embedding';
import type { JobContext } from '../context';
import { type Plan, shapeAt } from '../plan/plan';
import type { Embedded } from './checkpoint';

export interface Hasher {
  /** Of rows as they are where a sync compares them. */
  rows(batch: RecordBatch): BigUint64Array;
  /** Of what decides the embedded fields, in rows that are about to be embedded. */
  texts(batch: RecordBatch): BigUint64Array;
  /** Of the embedded fields, in rows that have the sink's fields. */
  vectors(batch: RecordBatch): BigUint64Array;
}

export function hasherOf(context: JobContext, plan: Plan): Hasher {
  const { hash: salt } = saltsOf(context, plan);
  const { columns } = shapeAt(plan, plan.sync!.scanAt);
  return {
    rows: (batch) => hashRows(batch, columns).map((hash) => hash ^ salt),
    ...embeddingHasher(embeddedOf(context, plan)),
  };
}

export function embeddedOf(context: JobContext, plan: Plan): Embedded {
  const { keepsVectors, ledger } = plan.sync!;
  const read = plan.steps.flatMap(({ spec, reads }) => (spec.type === 'embed' ? reads! : []));
  const { columns } = shapeAt(plan, ledger!.embedAt);
  const texts = isOpaque(plan) ? columns : columns.filter(({ name }) => keepsVectors && read.includes(name));
  return { salt: String(saltsOf(context, plan).text), texts, fields: embeddedFields(plan) };
}

export function embeddingHasher({ salt, texts, fields }: Embedded): Omit<Hasher, 'rows'> {
  const textSalt = BigInt(salt);
  return {
    texts: (batch) => hashRows(batch, texts).map((hash) => hash ^ textSalt),
    vectors: (batch) => hashRows(batch, fields),
  };
}

/** Whether any field may depend on the vectors, so that no row can be made without embedding it. */
export function isOpaque({ steps, sync }: Plan): boolean {
  return !sync!.keepsVectors && steps.some(({ spec }) => spec.type === 'embed');
}

/** The fields whose values only embedding can give. */
export function embeddedFields(plan: Plan): Column[] {
  return plan.sink.mapping
    .filter(({ from }) => isOpaque(plan) || (from && isEmbedded(plan, from)))
    .map(({ field }) => field);
}

/** Rows are hashed before the costly steps, so what those steps do is mixed in: editing them changes every row. */
export function saltsOf({ folder }: JobContext, { job, steps, sink, sync }: Plan) {
  const later = steps
    .slice(sync!.scanAt)
    .map(({ spec, learns, settings }) => [
      spec,
      learns?.model,
      spec.type === 'split' ? settings : spec.type === 'join' && folder,
    ]);
  const all = (sink.kept ?? []).reduce((some, entry) => some.toSpliced(entry.place!, 0, entry), sink.mapping);
  const fields = all.map(({ field, from, extras, default: own }) => [field.name, own, from?.name, extras?.length]);
  const encoders = sink.mapping.flatMap(({ field, from }) =>
    from?.encoder ? [field.name, encoderIdentity(from.encoder)] : [],
  );
  const templates = steps.flatMap(({ spec }) => (spec.type === 'embed' ? spec.from : []));
  const salt = (value: unknown) => BigInt(`0x${digest(value)}`);
  return {
    hash: salt([later, fields, 'partition' in job.sink && job.sink.partition, ...(sink.copiesValues ? [folder] : [])]),
    text: salt([encoders, templates]),
  };
}
