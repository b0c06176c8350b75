import type { SourceSpec } from '../job/sources';
import type { Database } from './change-log';
import { customSource } from './custom';
import { databricksSource } from './databricks';
import { deltaSource } from './delta';
import { filesSource } from './files';
import { documentsSource } from './files/documents';
import { milvusSource } from './milvus';
import { mysqlDatabase, mysqlSource } from './mysql';
import { postgresDatabase, postgresSource } from './postgres';
import { rowsSource } from './rows';
import type { Source, SourceContext } from './source';

const sources: { [Type in SourceSpec['type']]: (spec: SourceSpec<Type>, context: SourceContext) => Source } = {
  custom: customSource,
  databricks: databricksSource,
  delta: deltaSource,
  files: (spec, context) => (spec.format === 'document' ? documentsSource : filesSource)(spec, context),
  milvus: milvusSource,
  mysql: mysqlSource,
  postgres: postgresSource,
  rows: rowsSource,
};

export function openSource(spec: SourceSpec, context: SourceContext): Source {
  return sources[spec.type](spec as never, context);
}

/** Undefined for a source that has no log of changes. */
export function openDatabase(spec: SourceSpec, context: SourceContext): Database | undefined {
  if (spec.type === 'mysql') return mysqlDatabase(spec, context);
  return spec.type === 'postgres' ? postgresDatabase(spec, context) : undefined;
}

/** The keys of a spec that say where its rows lie. Stored sync state is found by them, so a type's keys never change. */
const PLACE = ['type', 'connection', 'database', 'table', 'query', 'collection', 'partition', 'path'];

/** What tells this source's sync from others of the same collection. Plain JSON. */
export function sourceIdentity(spec: SourceSpec): unknown {
  if (spec.type === 'custom') return [spec.type, spec.name, inKeyOrder(spec.options ?? null)];
  return Object.entries(spec)
    .filter(([key]) => PLACE.includes(key))
    .sort();
}

function inKeyOrder(json: unknown): unknown {
  if (typeof json !== 'object' || json === null) return json;
  if (Array.isArray(json)) return json.map(inKeyOrder);
  const entries = Object.entries(json).sort(([a], [b]) => (a < b ? -1 : 1));
  return Object.fromEntries(entries.map(([key, value]) => [key, inKeyOrder(value)]));
}
