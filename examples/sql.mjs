// Runs SQL on the connection `mysql` of temporal-milvus.yaml, so that the tutorial needs no MySQL client.
//   node examples/sql.mjs < examples/books.sql
//   node examples/sql.mjs "SELECT id, title FROM books"
import { text } from 'node:stream/consumers';
import { createConnection } from 'mysql2/promise';
import { loadConfig } from 'temporal-milvus';

const { connections } = await loadConfig();
const database = await createConnection({ uri: connections.mysql.url, multipleStatements: true });
try {
  const [answer, fields] = await database.query(process.argv[2] ?? (await text(process.stdin)));
  if (fields?.[0]?.name) console.table(answer);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  await database.end();
}
