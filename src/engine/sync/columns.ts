import { whyNotCastable } from '../../data/cast';
import { type Column, type Shape, typeName } from '../../data/columns';
import { JobError } from '../../job/errors';
import type { JobSpec } from '../../job/job';
import type { Description } from '../../sources/source';
import type { LastSync } from './checkpoint';

/** A sync keeps to the columns of its first run, since its collection does. */
export function keepKnownColumns({ source }: JobSpec, now: Shape, { columns }: LastSync, description: Description) {
  const find = (name: string) => now.columns.find((column) => column.name === name);
  // Files state no common schema: theirs is inferred from whichever are new.
  const isInferred = source.type === 'files' || (source.type as string) === 'custom';
  const isIdle = description.sync?.scope === 'changes' && description.rows === 0;
  for (const known of isIdle && isInferred ? [] : columns) {
    const column = find(known.name);
    const isFine = column
      ? typeName(column) === typeName(known) || (isInferred && !whyNotCastable(column, known))
      : isInferred && known.nullable && description.sync?.scope === 'changes';
    if (isFine) continue;
    const change = column ? `has changed from ${typeName(known)} to ${typeName(column)}` : 'is gone';
    throw new JobError(
      'BadData',
      `The source's column "${known.name}" ${change} since the last sync. Restore it; or name the columns that you ` +
        'want in the job. If the collection must change too, run `temporal-milvus rebuild` on the job.',
    );
  }
  const added = now.columns.filter(({ name }) => !columns.some((known) => known.name === name));
  return {
    input: { ...now, columns: columns.map((known) => ({ ...known, encoder: find(known.name)?.encoder })) },
    warnings: added.map(
      ({ name }) =>
        `The source has a new column, "${name}", which this sync leaves out. To add it, run \`temporal-milvus rebuild\`.`,
    ),
  };
}

/** Whether the job was edited, or the collection that it copies was rebuilt with another model. */
export function isReshaped({ isSameJob, columns }: LastSync, input: Shape): boolean {
  const encodersOf = (some: Column[]) => JSON.stringify(some.map(({ encoder }) => encoder));
  return !isSameJob || encodersOf(columns) !== encodersOf(input.columns);
}
