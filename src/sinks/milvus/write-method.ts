import { batchBytes } from '../../data/batches';
import type { CollectionSchema } from '../../data/collection';
import { JobError } from '../../job/errors';
import type { SinkSpec } from '../../job/sinks';
import type { Collection } from '../../milvus/collections';
import type { Server } from '../../milvus/server';
import type { SinkInput, SinkPlan } from '../sink';
import { isIndexed } from './versions';

type Spec = SinkSpec<'milvus'>;

/** An import waits seconds for the server's scheduler, in which upserts write about this much. */
const MIN_IMPORT_BYTES = 256 * 2 ** 20;

/** Why an upsert is the faster way into an empty collection, if it is. */
export function whyUpsertIsFaster(server: Server, { sample, rows }: SinkInput): string | undefined {
  if (!server.has('restImport')) return 'Before Milvus 2.4, an upsert is faster than an import.';
  const isSmall = rows * batchBytes(sample) <= MIN_IMPORT_BYTES * sample.numRows;
  return isSmall ? 'A small job is faster by upsert.' : undefined;
}

/** Refuses a `mode` that the job or the collection rules out. */
export function checkMode(spec: Spec, { sync, deletes }: SinkInput, existing?: Collection): void {
  const refuse = (problem: string) => {
    throw new JobError('BadInput', `\`mode: ${spec.mode}\` ${problem}`);
  };
  const name = `"${spec.collection}"`;
  if (spec.mode === 'append') {
    if (sync)
      refuse(
        'adds every row on each run, so it cannot be used with `sync`. Leave `sync` out, or use keys from the source and `mode: merge`.',
      );
    if (!(existing?.autoId ?? spec.autoId ?? true))
      refuse(
        `is for a collection that makes its own keys, and ${name} does not. Use \`mode: merge\`, which also adds rows.`,
      );
  }
  if (spec.mode !== 'update') return;
  if (deletes) refuse('only changes rows, so it cannot be used with `deletes`. Leave `deletes` out.');
  if (spec.via === 'import') refuse('only changes rows, which an import cannot do. Leave `via` out.');
  if (!existing)
    refuse(`only changes rows, and there is no collection ${name}. Check its name, or use \`mode: merge\`.`);
  if (existing!.autoId)
    refuse(
      `cannot change rows of ${name}, which makes its own keys: Milvus would give each a new one. Copy it into a new collection, which keeps its keys.`,
    );
  if (!isIndexed(existing!))
    refuse(
      `must read the rows of ${name}, which Milvus allows only once every vector field has an index. Create those first.`,
    );
}

/** A row that is written twice into an auto-id collection stays twice, so only some jobs can write there. */
export function checkAutoId(spec: Spec, { sync }: SinkInput, rows: number, existing?: Collection): void {
  if (sync) throw autoIdRefusal(spec, `a sync must write rows again. ${ownKeys(existing)}`);
  if (rows > 0 && spec.mode !== 'append')
    throw autoIdRefusal(spec, 'it already has rows. To add to them, use `mode: append`.');
}

export function pickWriteMethod(
  spec: Spec,
  { autoId }: CollectionSchema,
  { noImport, upsertIsFaster }: { noImport?: string; upsertIsFaster?: string },
  rows: number,
  existing?: Collection,
): Pick<SinkPlan, 'via' | 'why'> {
  if (autoId) {
    if (spec.via === 'upsert')
      throw autoIdRefusal(spec, `the job says \`via: upsert\`. Leave that out. ${ownKeys(existing)}`);
    if (noImport)
      throw autoIdRefusal(
        spec,
        `it cannot import. ${noImport.replace(' Use `via: upsert`, or a full server.', '')} ${ownKeys(existing)}`,
      );
    return { via: 'import', why: 'Only an import can load an auto-id collection exactly once.' };
  }
  if (spec.mode === 'update') return { via: 'upsert', why: 'An import can only add rows.' };
  if (spec.via === 'upsert') return { via: 'upsert', why: 'The job asks for it.' };
  if (spec.via === 'auto') {
    if (noImport) return { via: 'upsert', why: noImport };
    if (rows > 0) return { via: 'upsert', why: 'The collection already has rows.' };
    if (upsertIsFaster) return { via: 'upsert', why: upsertIsFaster };
    return { via: 'import', why: 'The job is large, the collection is empty and the server can import.' };
  }
  if (noImport) throw new JobError('BadInput', `The job says \`via: import\`, which is not possible here. ${noImport}`);
  const blind =
    rows > 0 && !isIndexed(existing!) ? ' With no index to find the keys that are there, rows are upserted.' : '';
  return { via: 'import', why: `The job asks for it.${blind}` };
}

function ownKeys(existing?: Collection): string {
  const where = existing ? ', and load into a new collection' : '';
  return `To use keys of your own, leave \`autoId\` and \`mode: append\` out, put \`{ type: key }\` first in \`transforms\`${where}.`;
}

function autoIdRefusal({ collection }: Spec, cause: string): JobError {
  return new JobError(
    'BadInput',
    `"${collection}" makes its own keys, so a row written twice would stay twice, and only an import avoids that. But ${cause}`,
  );
}
