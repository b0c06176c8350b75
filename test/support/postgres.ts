import { Client } from 'pg';
import { onTestFinished } from 'vitest';
import { servers, uniqueName } from './servers';
import { planSource } from './source-suite';

/** A schema of the test's own on the real server, dropped when the test ends. Its URL has it first in the search path. */
export async function postgresSchema(setUp?: string, after = onTestFinished) {
  const name = uniqueName('source');
  const admin = new Client({ connectionString: servers.postgres.url });
  await admin.connect();
  after(() => admin.query(`ROLLBACK; DROP SCHEMA ${name} CASCADE`).finally(() => admin.end()));
  const sql = async (text: string, values?: unknown[]) => [await admin.query(text, values)].flat().at(-1).rows;
  await sql(`CREATE SCHEMA ${name}; SET search_path = ${name}, public; SET TimeZone = 'UTC'`);
  if (setUp) await sql(setUp);

  const url = `${servers.postgres.url}?currentSchema=${name},public&application_name=${name}`;
  const plan = (spec: object, { url: through = url, ...options } = {}) =>
    planSource({ type: 'postgres', ...spec }, { shop: { type: 'postgres', url: through } }, options);
  /** A new user who may only read the table `t`. */
  async function reader(password = 'word') {
    const user = uniqueName('reader');
    await sql(
      `CREATE USER ${user} PASSWORD '${password}'; GRANT USAGE ON SCHEMA ${name} TO ${user}; GRANT SELECT ON t TO ${user}`,
    );
    after(() => sql(`DROP OWNED BY ${user}; DROP USER ${user}`));
    return { user, url: Object.assign(new URL(url), { username: user, password }).href };
  }
  /** The server's sessions that were opened through `url`. */
  const sessions = () => sql('SELECT pid, state FROM pg_stat_activity WHERE application_name = $1', [name]);
  return { name, url, sql, plan, reader, sessions };
}

/** A table whose column `seq` counts from 1. */
export const upTo = (last: number) => `generate_series(1, ${last}) AS seq`;
