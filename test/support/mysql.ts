import { createConnection } from 'mysql2/promise';
import { onTestFinished } from 'vitest';
import { servers, uniqueName } from './servers';
import { planSource } from './source-suite';

const probe = await createConnection(servers.mysql.url);
const [[{ version }]] = await probe.query('SELECT VERSION() AS version').finally(() => probe.end());

export const isMariaDb = version.includes('MariaDB');
export const hasVectors = !isMariaDb && Number.parseInt(version, 10) >= 9;

/** A table whose column `seq` counts from 1. */
export const upTo = (last: number) =>
  `JSON_TABLE(CONCAT('[0', REPEAT(',0', ${last - 1}), ']'), '$[*]' COLUMNS (seq FOR ORDINALITY)) AS numbers`;

/** A database of the test's own on the real server, dropped when the test ends. */
export async function mysqlDatabase(setUp?: string) {
  const name = uniqueName('source');
  const admin = await createConnection({ uri: servers.mysql.url, multipleStatements: true });
  onTestFinished(async () => {
    await admin.query(`DROP DATABASE ${name}`);
    await admin.end();
  });
  const sql = async (text: string, values?: unknown[]) => (await admin.query(text, values))[0];
  await sql(`CREATE DATABASE ${name} CHARSET utf8mb4; USE ${name}; SET time_zone = '+00:00', sql_mode = ''`);
  if (setUp) await sql(setUp);

  const url = Object.assign(new URL(servers.mysql.url), { pathname: name }).href;
  const plan = (spec: object, { url: through = url, ...options } = {}) =>
    planSource({ type: 'mysql', ...spec }, { shop: { type: 'mysql', url: through } }, options);
  /** The URL of a new user who may only read the table `t`. */
  async function reader(password = 'word') {
    const user = uniqueName('reader');
    const account = `${user}@'127.0.0.1'`;
    await sql(`CREATE USER ${account} IDENTIFIED BY ?; GRANT SELECT ON t TO ${account}`, [password]);
    onTestFinished(() => sql(`DROP USER ${account}`));
    return { account, url: `mysql://${user}:${password}@${new URL(url).host}/${name}` };
  }
  return { name, url, sql, plan, reader };
}
