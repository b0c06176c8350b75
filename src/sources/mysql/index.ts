import type { RecordBatch } from 'apache-arrow';
import { readArrow } from '../../formats/arrow-stream';
import type { SourceSpec } from '../../job/sources';
import { copyToScratch } from '../copy';
import type { Chunk, KeyLister, KeyReader, Source, SourceContext } from '../source';
import { keyConditions, withKeys } from './by-keys';
import { describeMysql, type Snapshot } from './describe';
import { batchOf, type Field, findField, selectList } from './fields';
import { canCutRanges, cutRanges, type Range, readRange } from './ranges';
import { type Rows, type ServerMemo, Session } from './session';
import { bracketed, narrowed, type Selection, select } from './sql';
import { parseMysqlUrl } from './url';

/** Keys are small, so a chunk of them holds at least this many. */
const KEYS_IN_A_CHUNK = 200_000;

/** A MySQL or MariaDB table or query: read by ranges of a key or, lacking a fit one, copied to staging in one pass. */
export function mysqlSource(
  spec: SourceSpec<'mysql'>,
  { connections, signal }: SourceContext,
): Source<Snapshot, Range | string> & KeyLister<Snapshot, Range | string> & KeyReader<Snapshot> {
  const connection = connections.find(spec.connection, 'mysql');
  const settings = parseMysqlUrl(connection);
  const memo = connections.client<ServerMemo>(`mysql:${connection.name}`, () => ({}));

  async function withSession<Result>(work: (session: Session) => Promise<Result>): Promise<Result> {
    const session = new Session(settings, memo, signal);
    return work(session).finally(() => session.close());
  }

  async function* batches(
    fields: Field[],
    fetch: (session: Session) => AsyncIterable<Rows>,
  ): AsyncIterable<RecordBatch> {
    const session = new Session(settings, memo, signal);
    try {
      for await (const { rows } of fetch(session)) yield batchOf(fields, rows, settings.zeroDates);
    } finally {
      session.close();
    }
  }

  return {
    describe: (sync) => withSession((session) => describeMysql(session, spec, sync)),

    async split(description, chunkRows, scratch) {
      const { fields, all, changed, rangeKey: key, cutsRanges } = description.snapshot;
      const selection = narrowed(all, changed);
      const chunks: Chunk<Range | string>[] = await withSession(async (session) => {
        if (!cutsRanges && !(await canCutRanges(session, { selection, key }))) {
          const sql = select(selectList(fields), inQueryOrder(selection, spec.query));
          return copyToScratch(
            batches(fields, (reader) => reader.stream(sql)),
            chunkRows,
            scratch,
          );
        }
        const ranges = await cutRanges(session, { selection, key }, chunkRows);
        if (description.sync?.scope !== 'changes and keys') return ranges;
        const keys = await cutRanges(session, { selection: all, key }, Math.max(chunkRows, KEYS_IN_A_CHUNK));
        return [...ranges, ...keys.map((chunk) => ({ ...chunk, keysOnly: true }))];
      });
      const rows = chunks.reduce((sum, chunk) => sum + (chunk.keysOnly ? 0 : chunk.rows), 0);
      return {
        chunks,
        description: { ...description, rows, isCounted: true, isLive: typeof chunks[0]?.part !== 'string' },
      };
    },

    read({ snapshot: { fields, all, changed, rangeKey: key } }, part, scratch) {
      if (typeof part === 'string') return readArrow(scratch, part);
      return batches(fields, (session) => readRange(session, { selection: narrowed(all, changed), key }, fields, part));
    },

    readKeys({ snapshot: { fields, all, rangeKey: key } }, part, column) {
      const only = [findField(fields, column, 'The sync')];
      return batches(only, (session) => readRange(session, { selection: all, key }, only, part as Range));
    },

    readByKeys({ snapshot: { fields, all } }, column, keys, keyField) {
      const field = findField(fields, column, 'The sync');
      const conditions = keyConditions(field, keys, keyField);
      if (!conditions) return undefined;
      const found = batches(fields, async function* (session) {
        for (const condition of conditions) yield* session.stream(select(selectList(fields), narrowed(all, condition)));
      });
      return withKeys(found, field.column, keys);
    },
  };
}

/** A subquery keeps its ORDER BY only if it has a LIMIT, and order decides which of two rows with one key wins. */
function inQueryOrder(selection: Selection, query = ''): Selection {
  const [, ...orderings] = query.split(/\border\s+by\b/i);
  if (orderings.length === 0 || /\b(limit|fetch|for|lock)\b/i.test(orderings.at(-1)!)) return selection;
  const limited = `${bracketed(query).slice(1, -1)}LIMIT 18446744073709551615`;
  return { ...selection, from: `${bracketed(limited)} AS source` };
}
