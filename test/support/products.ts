import { Field, Float32, Float64, Int64, List, Table, Utf8, vectorFromArray } from 'apache-arrow';

export const FLOATS = new List(new Field('element', new Float32(), true));

export const range = (start, end) => Array.from({ length: end - start }, (_, index) => start + index);

/** An Arrow table of `id`, `title` and `vec` for these ids. `more` adds columns as `name: [type, (id) => value]`. */
export function products(ids, more = {}) {
  const columns = {
    id: [new Int64(), BigInt],
    title: [new Utf8(), (id) => `product ${id}`],
    vec: [FLOATS, (id) => [id, 0.5, -1.25]],
    ...more,
  };
  const vectors = Object.entries(columns).map(([name, [type, valueFor]]) => [
    name,
    vectorFromArray(
      ids.map((id) => valueFor(id)),
      type,
    ),
  ]);
  return new Table(Object.fromEntries(vectors));
}

/** The rows of the shared source suite, with the vector as the list that Spark would hold. */
export function suiteTable(rows) {
  const column = (name, type) => [
    name,
    vectorFromArray(
      rows.map((row) => row[name]),
      type,
    ),
  ];
  return new Table(
    Object.fromEntries([
      column('id', new Int64()),
      column('text', new Utf8()),
      column('score', new Float64()),
      column('vec', FLOATS),
    ]),
  );
}
