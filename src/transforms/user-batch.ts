import { RecordBatch } from 'apache-arrow';

/** What a user's function is given. Arrow's own `select` leaves the data at its old positions, under other names. */
export class UserBatch extends RecordBatch {
  override select(names: PropertyKey[]): RecordBatch {
    const all = this.schema.fields.map((field) => field.name);
    return this.selectAt(names.map((name) => all.indexOf(String(name))).filter((position) => position >= 0));
  }
}

export function matchesSchema({ schema: { fields }, data: { children } }: RecordBatch): boolean {
  return (
    children.length === fields.length && fields.every((field, at) => String(field.type) === String(children[at]!.type))
  );
}
