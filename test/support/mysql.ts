import { createConnection } from 'mysql2/promise';
import { onTestFinished } from 'vitest';
import { servers, uniqueName } from './servers';
import { planSource } from './source-suite';

/** A database of the test's own on the real server, dropped when the test ends. */
export async function mysqlDatabase(setUp?: string) {
  const name = uniqueName('source');
  const admin = await createConnection({ uri: servers.mysql.url, multipleStatements: true });
  onTestFinished(async () => {
    await admin.query(`DROP DATABASE ${name}`);
    await admin.end();
  });
  const sql = async (text: string, values?: unknown[]) => (await admin.query(text, values))[0];
  await sql(`CREATE DATABASE ${name}; USE ${name}; SET time_zone = '+00:00', sql_mode = ''`);
  if (setUp) await sql(setUp);

  const url = Object.assign(new URL(servers.mysql.url), { pathname: name }).href;
  const plan = (spec: object, { url: through = url, ...options } = {}) =>
    planSource({ type: 'mysql', ...spec }, { shop: { type: 'mysql', url: through } }, options);
  return { name, url, sql, plan };
}
