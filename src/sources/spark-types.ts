import * as arrow from 'apache-arrow';

const DECIMAL = /^decimal\((\d+), ?(-?\d+)\)$/;

/** By the names of Delta's log and of Databricks SQL. */
const PRIMITIVES = new Map<string, arrow.DataType>(
  Object.entries({
    boolean: new arrow.Bool(),
    'byte tinyint': new arrow.Int8(),
    'short smallint': new arrow.Int16(),
    'integer int': new arrow.Int32(),
    'long bigint': new arrow.Int64(),
    float: new arrow.Float32(),
    double: new arrow.Float64(),
    'string char varchar': new arrow.Utf8(),
    binary: new arrow.Binary(),
    date: new arrow.DateDay(),
    timestamp: new arrow.TimestampMicrosecond('UTC'),
    timestamp_ntz: new arrow.TimestampMicrosecond(),
    void: new arrow.Null(),
  }).flatMap(([names, type]) => names.split(' ').map((name) => [name, type] as const)),
);

/** The Arrow type for one of Spark's types that is not nested. */
export function primitiveType(name: string): arrow.DataType | undefined {
  const plain = name.toLowerCase().replace(/\(\d+\)| collate \S+$/g, '');
  const [, precision, scale] = DECIMAL.exec(plain) ?? [];
  return precision ? new arrow.Decimal(Number(scale), Number(precision), 128) : PRIMITIVES.get(plain);
}

export function listOf(element: arrow.DataType): arrow.List {
  return new arrow.List(new arrow.Field('element', element, true));
}
