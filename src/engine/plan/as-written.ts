import type { Column } from '../../data/columns';
import { JobError } from '../../job/errors';
import { type Description, keepsText, type Source } from '../../sources/source';
import type { Plan } from './plan';

type Drafted = Pick<Plan, 'input' | 'sink' | 'steps'>;

const SCALARS = ['Bool', 'Int8', 'Int16', 'Int32', 'Int64', 'Float', 'Double', 'VarChar'];

/** Gives the columns that an earlier sync settled on, as this run must take them. */
export type Retype = (known: Column[]) => Column[];

/**
 * Drafts a plan for a source whose types are inferred from its values. Only the draft shows which columns become text,
 * where 1.10 must not turn into 1.1; the source then keeps those as written, and the plan is drafted again.
 */
export async function draftAsWritten<Draft extends Drafted>(
  source: Pick<Source, 'describe'>,
  description: Description,
  draft: (description: Description, retype: Retype) => Promise<Draft>,
): Promise<Draft> {
  if (!keepsText(source)) return draft(description, (known) => known);
  const first = await draft(description, (known) => known).catch((error) => {
    throw error instanceof JobError && hasNoRows(description) ? noRows(error) : error;
  });
  const kept = await source.asWritten(description, columnsThatBecomeText(first));
  const { columns } = kept ?? description;
  const respelled = columns.filter((column, at) => column.type !== description.columns[at]!.type);
  const widened = columnsThatOutgrew(first, columns);
  const taking = (changed: Column[]): Retype => {
    const typeOf = new Map(changed.map(({ name, type }) => [name, type]));
    return (known) => known.map((column) => ({ ...column, type: typeOf.get(column.name) ?? column.type }));
  };
  const narrow = kept ? await draft(kept, taking(respelled)) : first;
  if (widened.length === 0) return narrow;
  // A step may need the earlier type, as a filter on numbers does. Values that do not fit it are then bad rows.
  return draft(kept ?? description, taking([...respelled, ...widened])).catch((error) =>
    error instanceof JobError ? narrow : Promise.reject(error),
  );
}

/** The columns that a sync's new files show to be wider than before, and whose fields hold the wider type. */
function columnsThatOutgrew({ input, sink }: Drafted, columns: Column[]): Column[] {
  return columns.filter(({ name, type }) => {
    const known = input.columns.find((column) => column.name === name);
    if (!known || known.type === type || !SCALARS.includes(known.type) || !SCALARS.includes(type)) return false;
    const target = sink.mapping.find(({ from, extras = [] }) => [from, ...extras].some((by) => by?.origin === name));
    const holders = [type, 'VarChar', ...(type === 'Double' ? ['Float', 'JSON'] : [])];
    return target !== undefined && holders.includes(target.field.type);
  });
}

function columnsThatBecomeText({ sink, steps }: Drafted): string[] {
  const fields = sink.via === 'files' ? [] : sink.mapping.filter(({ field }) => field.type === 'VarChar');
  // A custom step hides where a column came from. For the key, its name is evidence enough.
  const stored = fields.map(
    ({ field, from }) => from?.origin ?? (field.name === sink.key?.name ? from?.name : undefined),
  );
  const joined = steps.flatMap(({ spec, input, reads }) =>
    spec.type === 'key' && spec.from
      ? input.columns.filter(({ name, isWhole }) => reads?.includes(name) && !isWhole)
      : [],
  );
  return [...stored, ...joined.map(({ origin }) => origin)].filter((name) => name !== undefined);
}

/** Such as a CSV file with only a header, whose columns are all taken for text. */
function hasNoRows({ rows, columns }: Description): boolean {
  return rows === 0 && columns.length > 0 && columns.every((column) => 'untyped' in column);
}

function noRows(cause: JobError): JobError {
  return new JobError(
    'BadData',
    `The source has no rows, so the types of its columns are not known. Run the job when it has some. Without them: ${cause.message}`,
    { cause },
  );
}
