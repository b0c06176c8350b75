import { randomBytes } from 'node:crypto';
import { mkdtempSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, inject } from 'vitest';
import { parseConfig } from '../../src/config/schema';
import { type Addresses, configFor } from '../../src/dev/addresses';

const file = process.env.TEMPORAL_MILVUS_TEST_SERVERS;
if (!file) throw new Error('A test that needs servers belongs in test/servers, whose global setup starts them.');

/** The addresses of the real servers that all test files share. */
export const servers: Addresses = JSON.parse(readFileSync(file, 'utf8'));

/** The workflows, which the global setup has bundled. */
export const codePath = inject('codePath');

/** The folder of the connection `disk`: one for each test file. */
export const diskPath = realpathSync(mkdtempSync(join(tmpdir(), 'temporal-milvus-disk-')));
afterAll(() => rmSync(diskPath, { recursive: true, force: true }));

/** Checked specs named `mysql`, `postgres`, `bucket`, `milvus`, `lite` and `disk`, for `new Connections(…)`. */
export function testConnections() {
  return parseConfig(configFor(servers, diskPath)).connections;
}

/** Fit for a collection, a table, a folder or a workflow. */
export function uniqueName(prefix: string) {
  return `${prefix}_${randomBytes(5).toString('hex')}`;
}
