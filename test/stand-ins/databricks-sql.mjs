// The little SQL that the stand-in warehouse understands. Anything else is a syntax error, never a guess.
import * as arrow from 'apache-arrow';

const TOKEN = /\s+|--[^\n]*|`(?:[^`]|``)+`|'(?:[^'\\]|\\.)*'|-?\d+(?:\.\d+)?|\w+|[<>!]=|./gs;
const SCAN_ROWS = 10_000;
const UNITS_IN_A_SECOND = [1n, 1_000n, 1_000_000n, 1_000_000_000n];

const COMPARISONS = {
  '=': (a, b) => a >= b && a <= b,
  '!=': (a, b) => a < b || a > b,
  '<': (a, b) => a < b,
  '<=': (a, b) => a <= b,
  '>': (a, b) => a > b,
  '>=': (a, b) => a >= b,
};

export class SqlFailure extends Error {}

/** A relation is `{ schema, rows, slice(start, end) }`, whose slices are Arrow tables. */
export function relationOf(table) {
  return { schema: table.schema, rows: table.numRows, slice: (start, end) => table.slice(start, end) };
}

/** Runs `sql` on `tables`, a map from name to `{ id, isView, versions }`. */
export function execute(sql, tables, now) {
  const tokens = tokenize(sql);
  const fail = () => {
    throw new SqlFailure(`[PARSE_SYNTAX_ERROR] Syntax error at or near '${tokens[0] ?? 'end of input'}'.`);
  };
  const accept = (...words) =>
    words.every((word, index) => tokens[index]?.toUpperCase() === word) && tokens.splice(0, words.length);
  const expect = (...words) => accept(...words) || fail();
  const take = (pattern) => (pattern.test(tokens[0] ?? '') ? tokens.shift() : fail());
  const name = () =>
    take(/^(`.+`|[a-z_]\w*)$/is)
      .replace(/^`|`$/g, '')
      .replaceAll('``', '`');
  const list = (separator, item) => {
    const items = [item()];
    while (accept(separator)) items.push(item());
    return items;
  };

  function table() {
    const full = list('.', name).join('.');
    if (tables.has(full)) return tables.get(full);
    throw new SqlFailure(`[TABLE_OR_VIEW_NOT_FOUND] The table or view ${full} cannot be found.`);
  }

  function deltaTable() {
    const found = table();
    if (found.isView) throw new SqlFailure('[EXPECT_TABLE_NOT_VIEW.NO_ALTERNATIVE] This expects a table, not a view.');
    return found;
  }

  function from() {
    if (accept('(')) {
      const inner = select();
      expect(')', 'AS');
      name();
      return inner;
    }
    const { versions, isView } = table();
    if (!accept('VERSION', 'AS', 'OF')) return versions.at(-1);
    const version = versions[take(/^\d+$/)];
    if (isView || !version) throw new SqlFailure('[DELTA_VERSION_NOT_FOUND] Cannot time travel to that version.');
    return version;
  }

  function literal() {
    if (accept('CURRENT_TIMESTAMP', '(', ')')) return BigInt(now) * 1000n;
    const zone = accept('TIMESTAMP') ? '' : accept('TIMESTAMP_NTZ') ? 'Z' : accept('DATE') ? 'T00:00Z' : undefined;
    const text = take(/^('|-?\d)/);
    if (zone !== undefined) return BigInt(Date.parse(text.slice(1, -1) + zone) || fail()) * 1000n;
    return text.startsWith("'") ? text.slice(1, -1) : text.includes('.') ? Number(text) : BigInt(text);
  }

  const condition = (schema) => {
    const terms = list('OR', () => list('AND', () => comparison(schema)));
    return (batch, row) => terms.some((factors) => factors.every((holds) => holds(batch, row)));
  };

  function comparison(schema) {
    if (accept('(')) {
      const inner = condition(schema);
      return expect(')') && inner;
    }
    const column = resolve(schema, name());
    if (accept('IS', 'NULL')) return (batch, row) => valueAt(batch, column, row) === null;
    const compare = COMPARISONS[take(/^([<>]=?|!?=)$/)];
    const bound = literal();
    return (batch, row) => valueAt(batch, column, row) !== null && compare(valueAt(batch, column, row), bound);
  }

  function item() {
    if (accept('*')) return { all: true };
    if (accept('COUNT', '(', '*', ')')) return { aggregate: (rows) => ['count(1)', longs(rows.rows)] };
    if (accept('CURRENT_TIMESTAMP', '(', ')')) {
      return {
        aggregate: () => [
          'current_timestamp()',
          arrow.vectorFromArray([now], new arrow.TimestampMicrosecond('Etc/UTC')),
        ],
      };
    }
    if (!accept('MAX', '(')) return { column: name() };
    const column = name();
    return expect(')') && { aggregate: (rows) => [`max(${column})`, highest(rows, resolve(rows.schema, column))] };
  }

  function select() {
    expect('SELECT');
    const items = list(',', item);
    expect('FROM');
    let rows = from();
    if (accept('WHERE')) rows = filter(rows, condition(rows.schema));
    if (accept('LIMIT')) rows = { ...rows, rows: Math.min(rows.rows, Number(take(/^\d+$/))) };
    if (items.every((each) => each.aggregate))
      return oneRow(Object.fromEntries(items.map((each) => each.aggregate(rows))));
    const names = items.flatMap(({ all, column }) =>
      all ? rows.schema.names : resolve(rows.schema, column ?? fail()),
    );
    const indexes = names.map((each) => rows.schema.names.indexOf(each));
    return {
      schema: rows.schema.selectAt(indexes),
      rows: rows.rows,
      slice: (start, end) => rows.slice(start, end).selectAt(indexes),
    };
  }

  function statement() {
    if (accept('DESCRIBE', 'DETAIL')) return oneRow({ format: texts('delta'), id: texts(deltaTable().id) });
    if (!accept('DESCRIBE', 'HISTORY')) return select();
    const { versions } = deltaTable();
    expect('LIMIT');
    const commits = [...versions.entries()].reverse().slice(0, Number(take(/^\d+$/)));
    const version = longs(...commits.map(([number]) => number));
    return relationOf(new arrow.Table({ version, operation: texts(...commits.map(([, each]) => each.operation)) }));
  }

  const result = statement();
  accept(';');
  return tokens.length > 0 ? fail() : result;
}

function tokenize(sql) {
  return sql.match(TOKEN).filter((token) => !/^(\s|--)/.test(token));
}

const longs = (...values) => arrow.vectorFromArray(values.map(BigInt), new arrow.Int64());
const texts = (...values) => arrow.vectorFromArray(values, new arrow.Utf8());
const oneRow = (columns) => relationOf(new arrow.Table(columns));

function resolve(schema, column) {
  const found = schema.names.find((name) => name.toLowerCase() === column.toLowerCase());
  if (found) return found;
  throw new SqlFailure(`[UNRESOLVED_COLUMN.WITH_SUGGESTION] A column with name \`${column}\` cannot be resolved.`);
}

/** Times are microseconds. */
function valueAt(batch, column, row) {
  const vector = batch.getChild(column);
  if (!vector.isValid(row)) return null;
  if (arrow.DataType.isDate(vector.type)) return BigInt(vector.get(row)) * 1000n;
  if (!arrow.DataType.isTimestamp(vector.type)) return vector.get(row);
  return (vector.slice(row, row + 1).data[0].values[0] * 1_000_000n) / UNITS_IN_A_SECOND[vector.type.unit];
}

function scan(relation, visit) {
  for (let start = 0; start < relation.rows; start += SCAN_ROWS) {
    const batch = relation.slice(start, Math.min(relation.rows, start + SCAN_ROWS));
    for (let row = 0; row < batch.numRows; row++) visit(batch, row, start + row);
  }
}

function highest(relation, column) {
  let best = null;
  let vector = arrow.vectorFromArray([null], relation.schema.fields.find(({ name }) => name === column).type);
  scan(relation, (batch, row) => {
    const value = valueAt(batch, column, row);
    if (value !== null && (best === null || value > best))
      [best, vector] = [value, batch.getChild(column).slice(row, row + 1)];
  });
  return vector;
}

function filter(relation, holds) {
  const kept = [];
  scan(relation, (batch, row, position) => holds(batch, row) && kept.push(position));
  function slice(start, end) {
    const runs = [];
    for (const position of kept.slice(start, end)) {
      if (runs.at(-1)?.[1] === position) runs.at(-1)[1]++;
      else runs.push([position, position + 1]);
    }
    return new arrow.Table(
      relation.schema,
      runs.flatMap((run) => relation.slice(...run).batches),
    );
  }
  return { schema: relation.schema, rows: kept.length, slice };
}

/** An Arrow type as Databricks SQL spells it. */
export function typeText(type) {
  const { DataType } = arrow;
  const inner = (field) => typeText(field.type);
  if (DataType.isList(type)) return `ARRAY<${inner(type.children[0])}>`;
  if (DataType.isMap(type)) return `MAP<${type.children[0].type.children.map(inner).join(', ')}>`;
  if (DataType.isStruct(type))
    return `STRUCT<${type.children.map((field) => `${field.name}: ${inner(field)}`).join(', ')}>`;
  if (DataType.isDecimal(type)) return `DECIMAL(${type.precision},${type.scale})`;
  if (DataType.isTimestamp(type)) return type.timezone ? 'TIMESTAMP' : 'TIMESTAMP_NTZ';
  const text = {
    Bool: 'BOOLEAN',
    Int8: 'TINYINT',
    Int16: 'SMALLINT',
    Int32: 'INT',
    Int64: 'BIGINT',
    Float32: 'FLOAT',
    Float64: 'DOUBLE',
    Utf8: 'STRING',
    Binary: 'BINARY',
    'Date32<DAY>': 'DATE',
    Null: 'VOID',
  }[String(type)];
  if (text) return text;
  throw new TypeError(`Databricks has no type for Arrow's ${type}`);
}
