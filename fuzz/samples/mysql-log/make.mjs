// Writes the binary logs beside it, with the local MariaDB: npm run build && node fuzz/samples/mysql-log/make.mjs
import { copyFileSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createConnection } from 'mysql2/promise';
import { startServers } from '../../../dist/dev/index.js';

const SET_UP = `CREATE DATABASE shop; USE shop; SET binlog_annotate_row_events = OFF;
  CREATE TABLE t (id BIGINT, code VARCHAR(300), a DOUBLE, b DECIMAL(23, 11), c BIT(11), d DATETIME(6), e CHAR(100),
    f BLOB, g ENUM('x', 'y'), PRIMARY KEY (id, code))`;
const changes = (id) => `INSERT INTO t VALUES (${id}, 'é', 0.5, 5.25, 6, '2026-01-02', 'tea', REPEAT('a', 300), 'y');
  UPDATE t SET code = 'new', f = NULL; DELETE FROM t`;
const LOGS = {
  rows: changes(1),
  xa: `XA START 'x'; ${changes(2)}; XA END 'x'; XA PREPARE 'x'; XA COMMIT 'x'`,
  compressed: `SET GLOBAL log_bin_compress = ON; ${changes(3)}; CREATE TABLE other (id INT) COMMENT '${'a'.repeat(300)}'`,
  minimal: `SET GLOBAL log_bin_compress = OFF; SET binlog_row_image = 'MINIMAL'; ${changes(4)}`,
};

const dir = mkdtempSync(join(tmpdir(), 'mysql-log-'));
const servers = await startServers({ dir, only: ['mysql'] });
try {
  const connection = await createConnection({ uri: servers.addresses.mysql.url, multipleStatements: true });
  const [[{ folder }]] = await connection.query('SELECT @@datadir AS folder');
  await connection.query(`${SET_UP}; FLUSH BINARY LOGS`);
  for (const [name, sql] of Object.entries(LOGS)) {
    const file = readdirSync(folder)
      .filter((each) => /^binlog\.\d+$/.test(each))
      .sort()
      .at(-1);
    await connection.query(`${sql}; FLUSH BINARY LOGS`);
    copyFileSync(join(folder, file), new URL(`${name}.binlog`, import.meta.url));
  }
  await connection.end();
} finally {
  await servers.stop();
  rmSync(dir, { recursive: true });
}
