// The SQL servers as the scenarios use them, straight and not through a proxy.
import { setTimeout as sleep } from 'node:timers/promises';
import mysql from 'mysql2/promise';
import pg from 'pg';

export function openMysql(uri) {
  const pool = mysql.createPool({ uri, connectionLimit: 2 });
  return {
    type: 'mysql',
    title: 'MySQL',
    job: (source, more) => ['mysqlToMilvus', { source, ...more }],
    stamp: 'TIMESTAMP(6) NOT NULL DEFAULT CURRENT_TIMESTAMP(6)',
    sql: async (statement) => (await pool.query(statement))[0],
    replace: (table, id, text) => pool.query(`REPLACE INTO ${table} (id, text) VALUES (?, ?)`, [id, text]),
    rollBack: (statement) => pool.query(`BEGIN NOT ATOMIC START TRANSACTION; ${statement}; ROLLBACK; END`),
    alter: (table) => `ALTER TABLE ${table} MODIFY text TEXT NOT NULL FIRST`,
    async purgeLog() {
      await pool.query('FLUSH BINARY LOGS');
      // The server keeps a file until InnoDB has made its transactions durable.
      await sleep(2000);
      await pool.query('PURGE BINARY LOGS BEFORE NOW() + INTERVAL 1 DAY');
    },
    close: () => pool.end(),
  };
}

export function openPostgres(connectionString) {
  const types = { getTypeParser: (id) => (id === pg.types.builtins.INT8 ? Number : String) };
  // A restart ends the idle connections.
  const pool = new pg.Pool({ connectionString, max: 2, types }).on('error', () => {});
  return {
    type: 'postgres',
    title: 'PostgreSQL',
    job: (source, { embed, sink, transforms = [], ...more }) => [
      'milvusTransfer',
      {
        source: { type: 'postgres', ...source },
        transforms: [...transforms, { type: 'embed', ...embed }],
        sink: { type: 'milvus', ...sink },
        ...more,
      },
    ],
    stamp: 'timestamptz NOT NULL DEFAULT clock_timestamp()',
    sql: async (statement) => (await pool.query(statement)).rows,
    replace: (table, id, text) =>
      pool.query(
        `INSERT INTO ${table} (id, text) VALUES ($1, $2) ON CONFLICT (id) DO UPDATE SET text = $2, changed = DEFAULT`,
        [id, text],
      ),
    rollBack: (statement) => pool.query(`BEGIN; ${statement}; ROLLBACK`),
    alter: (table) => `ALTER TABLE ${table} ALTER text TYPE text USING 'altered ' || text`,
    purgeLog: (table) =>
      pool.query(`SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots
        JOIN pg_publication_tables ON starts_with(slot_name, pubname) WHERE tablename = '${table}'`),
    close: () => pool.end(),
  };
}
