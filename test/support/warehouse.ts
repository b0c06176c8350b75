import { DataType } from 'apache-arrow';
import { runStatement } from '../../src/sources/databricks/statement';
import { Workspace } from '../../src/sources/databricks/workspace';
import { startDatabricks } from '../stand-ins/databricks.mjs';
import { typeText } from '../stand-ins/databricks-sql.mjs';

const { env } = process;

export const isReal = Boolean(env.DATABRICKS_TEST_SCHEMA);

/**
 * The real warehouse when DATABRICKS_TEST_SCHEMA names a `catalog.schema` to make tables in, and otherwise the stand-in.
 * `write` replaces a table's rows with those of an Arrow table, as a new version.
 */
export async function openWarehouse() {
  if (!isReal) return { ...(await startDatabricks({ chunkRows: 70, batchRows: 30 })), schema: 'main.test' };

  const connection = {
    type: 'databricks' as const,
    host: env.DATABRICKS_HOST,
    warehouseId: env.DATABRICKS_WAREHOUSE_ID,
    token: env.DATABRICKS_TOKEN,
    clientId: env.DATABRICKS_CLIENT_ID,
    clientSecret: env.DATABRICKS_CLIENT_SECRET,
  };
  const workspace = new Workspace({ ...connection, name: 'real' });
  const run = (sql) => runStatement(workspace, sql, 'inline', new AbortController().signal);
  const quote = (name) => `\`${name.replaceAll('`', '``')}\``;
  const quoted = (table) => table.split('.').map(quote).join('.');
  const made = new Set<string>();

  async function write(name, table) {
    const { fields } = table.schema;
    const columns = fields.map((field) => `${quote(field.name)} ${typeText(field.type)}`);
    await run(
      `CREATE TABLE IF NOT EXISTS ${quoted(name)} (${columns}) TBLPROPERTIES ('delta.columnMapping.mode' = 'name')`,
    );
    made.add(name);
    const rows = Array.from(table, (row) => `(${fields.map((field) => literal(row[field.name], field.type))})`);
    await run(rows.length > 0 ? `INSERT OVERWRITE ${quoted(name)} VALUES ${rows}` : `DELETE FROM ${quoted(name)}`);
  }
  const drop = (name) => run(`DROP TABLE IF EXISTS ${quoted(name)}`);
  return { connection, schema: env.DATABRICKS_TEST_SCHEMA, write, drop, close: () => Promise.all([...made].map(drop)) };
}

function literal(value, type) {
  const cast = (sql) => `CAST(${sql} AS ${typeText(type)})`;
  if (value === null) return cast('NULL');
  if (DataType.isList(type)) return cast(`array(${Array.from(value, (element) => literal(element, type.valueType))})`);
  if (DataType.isStruct(type))
    return cast(`struct(${type.children.map((field) => literal(value[field.name], field.type))})`);
  if (DataType.isDecimal(type)) return cast(`'${value}e-${type.scale}'`);
  const text = DataType.isTimestamp(type) || DataType.isDate(type) ? new Date(value).toISOString() : String(value);
  return cast(`'${text.replace(/['\\]/g, '\\$&')}'`);
}
