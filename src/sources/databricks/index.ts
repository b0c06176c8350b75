import type { RecordBatch } from 'apache-arrow';
import { emptyBatch } from '../../data/batches';
import { type Column, typeName } from '../../data/columns';
import { concatBatches } from '../../data/concat';
import { withVectorHints } from '../../data/infer';
import { readArrow } from '../../formats/arrow-stream';
import type { SourceSpec } from '../../job/sources';
import { type Description, SAMPLE_ROWS, type Source, type SourceContext, type SyncRequest } from '../source';
import { copyResult } from './copy';
import { downloadChunk } from './download';
import { mayBeRewritten } from './history';
import { batchOf, changedColumns, columnsOf } from './rows';
import { dependsOnTableAlone, quote, quoteTable, type Selection, select } from './sql';
import { runStatement, SqlError } from './statement';
import { changedSince, hasFallen, type Watermark, watermarkOf } from './watermark';
import { openWorkspace } from './workspace';

interface Snapshot extends Selection {
  /** The table is at the version of the last sync, so nothing is read. */
  isUnchanged?: boolean;
}

interface Mark {
  /** Both absent for a query or a view. A table that is dropped and made again has another id. */
  tableId?: string;
  version?: number;
  watermark?: Watermark;
  /** Whether that sync removed the rows that had left. */
  deletes: boolean;
  /** With their vector hints, which an unchanged table gives no sample for. */
  columns: Column[];
}

export function databricksSource(
  spec: SourceSpec<'databricks'>,
  { connections, signal }: SourceContext,
): Source<Snapshot, string[]> {
  const workspace = openWorkspace(connections, spec.connection);
  const ask = (sql: string) => runStatement(workspace, sql, 'inline', signal);
  const fetchRows = (sql: string) => runStatement(workspace, sql, 'links', signal);

  async function describe(sync?: SyncRequest): Promise<Description<Snapshot>> {
    const last = sync?.since as Mark | undefined;
    const { version, tableId, warnings } = await pin(sync !== undefined);
    const common = { key: [], keyIsUnique: false, warnings };
    const isSameTable = last !== undefined && last.tableId === tableId;
    const isUpToDate =
      isSameTable && version !== undefined && last.version === version && (last.deletes || !sync!.deletes);
    if (isUpToDate && dependsOnTableAlone(spec)) {
      const { columns } = last;
      const snapshot = { version, isUnchanged: true };
      return {
        ...common,
        columns,
        snapshot,
        sample: emptyBatch(columns),
        rows: 0,
        sync: { mark: last, scope: 'changes' },
      };
    }

    // A watermark says nothing of the rows that left.
    const mayNarrow = isSameTable && !sync!.deletes && last.watermark?.column === sync!.watermark;
    const { columns, sample } = await sampleOf(version);
    const changes = mayNarrow ? await measureChanges(last, version, sync!) : undefined;
    const { snapshot, rows, watermark } = changes ?? (await measure({ version }, sync));
    const description = { ...common, columns, snapshot, sample, rows };
    if (!sync) return description;
    const mark: Mark = {
      tableId,
      version,
      watermark,
      deletes: sync.deletes,
      columns: withVectorHints(columns, sample),
    };
    return { ...description, columns: mark.columns, sync: { mark, scope: changes ? 'changes' : 'all' } };
  }

  async function pin(withId: boolean): Promise<{ version?: number; tableId?: string; warnings: string[] }> {
    if (!spec.table) return { warnings: [] };
    const table = quoteTable(spec.table);
    const cell = async (sql: string, name: string) => {
      const { columns, values } = await ask(sql);
      return values[0]?.[columns.findIndex((column) => column.name === name)] ?? undefined;
    };
    try {
      const tableId = withId ? await cell(`DESCRIBE DETAIL ${table}`, 'id') : undefined;
      const version = await cell(`DESCRIBE HISTORY ${table} LIMIT 1`, 'version');
      if (/^\d+$/.test(version ?? '')) return { version: Number(version), tableId, warnings: [] };
    } catch (error) {
      // Only Delta tables have a history. If this one is missing or forbidden, the next statement says so.
      if (!(error instanceof SqlError)) throw error;
    }
    return {
      warnings: [`${spec.table} shows no history, as a view does not, so it is read without a pinned version.`],
    };
  }

  async function sampleOf(version: number | undefined): Promise<{ columns: Column[]; sample: RecordBatch }> {
    const result = await fetchRows(`${select(spec, { version })} LIMIT ${SAMPLE_ROWS}`);
    const columns = columnsOf(result.columns);
    const batches = [emptyBatch(columns)];
    for (const chunk of result.chunks) {
      const whole = await downloadChunk(workspace, result, chunk, signal, async (downloaded) => {
        const some: RecordBatch[] = [];
        for await (const batch of downloaded) some.push(batchOf(batch, columns));
        return some;
      });
      batches.push(...whole);
    }
    return { columns, sample: concatBatches(batches) };
  }

  /** Undefined where the last sync's watermark cannot tell what has changed. */
  async function measureChanges(last: Mark, version: number | undefined, sync: SyncRequest) {
    const since = last.watermark;
    if (!since) return undefined;
    const hasHistory = version !== undefined && last.version !== undefined;
    if (hasHistory && (await mayBeRewritten(spec.table!, last.version!, version, ask))) return undefined;
    const changes = await measure({ version, changed: changedSince(since, sync) }, sync);
    return hasFallen(since, changes.watermark) ? undefined : changes;
  }

  /** The mark is taken before the rows are read, so what changes in between is read again and never missed. */
  async function measure(snapshot: Selection, sync?: SyncRequest) {
    const what = sync?.watermark ? `count(*), max(${quote(sync.watermark)}), current_timestamp()` : 'count(*)';
    const { columns, values } = await ask(select(spec, snapshot, what));
    const [rows, highest = null, now] = values[0]!;
    const watermark = columns[1] && watermarkOf(sync!, columns[1].type_text, highest, now!);
    return { snapshot, rows: Number(rows), watermark };
  }

  return {
    describe,

    async split(description, chunkRows, scratch) {
      const { snapshot, columns } = description;
      if (snapshot.isUnchanged) return { chunks: [] };
      // Spark drops the ORDER BY of a subquery, so a query that needs no wrapping runs as it was written.
      const isPlainQuery = spec.query && !spec.columns && !spec.where && !snapshot.changed;
      const result = await fetchRows(isPlainQuery ? spec.query! : select(spec, snapshot));
      if (signatureOf(columnsOf(result.columns)) !== signatureOf(columns)) throw changedColumns();
      const chunks = await copyResult(workspace, result, { columns, chunkRows, scratch }, signal);
      return { chunks, description: { ...description, rows: result.rows } };
    },

    async *read(_description, keys, scratch) {
      for (const key of keys) yield* readArrow(scratch, key);
    },
  };
}

function signatureOf(columns: Column[]): string {
  return JSON.stringify(columns.map((column) => [column.name, typeName(column)]));
}
