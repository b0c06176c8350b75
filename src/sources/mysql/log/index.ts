// Follows a table by the binary log, which it reads as a replica would.

import type { SourceSpec } from '../../../job/sources';
import type { ChangeLog, Changes, NoLog } from '../../change-log';
import { followableKey, unreadableKey } from '../../sql/followable';
import { selectValue } from '../../sql/select';
import { isNamed, nameParts } from '../relation';
import type { MysqlSession } from '../session';
import { BinlogDecoder, type FollowedTable } from './events';
import { awaitVisible, describeServer, type Position, type Server, visibleEnd } from './position';
import { missingOnServer } from './readiness';
import type { KeyColumn } from './rows';

const QUIET_MS = 900;
/** The server has no such file any more, or the offset is not that of an event. */
const CANNOT_READ_LOG = 1236;

interface ColumnRecord {
  db: string;
  tbl: string;
  name: string;
  place: string;
  type: string;
  charset: string | null;
}

export async function openBinlog(
  session: MysqlSession,
  spec: SourceSpec<'mysql'>,
  columns: string[],
): Promise<Binlog | NoLog> {
  const fields = await followableKey(session, spec, columns);
  if ('whyNot' in fields) return fields;
  const records = (await session.recordsIfAllowed(`
    SELECT table_schema AS db, table_name AS tbl, column_name AS name, ordinal_position AS place,
      CAST(column_type AS CHAR) AS type, character_set_name AS charset
    FROM information_schema.columns WHERE ${isNamed(await nameParts(session, spec.table!))}`)) as unknown as ColumnRecord[];
  const key = columns.map((column) => keyColumnOf(records.find(({ name }) => name === column)!));
  if (key.includes(undefined)) return unreadableKey(fields[key.indexOf(undefined)]!);
  if ((await selectValue(session, 'SELECT @@read_only AND NOT @@log_slave_updates')) === '1')
    return { whyNot: 'the server is a replica that does not log what it applies' };

  const table = { database: records[0]!.db, name: records[0]!.tbl, key: key as KeyColumn[] };
  return new Binlog(session, await describeServer(session), table);
}

function keyColumnOf({ place: ordinal, type, charset }: ColumnRecord): KeyColumn | undefined {
  const place = Number(ordinal) - 1;
  if (/^(tiny|small|medium|big)?int\b/.test(type))
    return { place, form: type.includes('unsigned') ? 'unsigned' : 'signed' };
  if (/^(var)?binary\b/.test(type))
    return { place, form: 'bytes', width: Number(/^binary\((\d+)/.exec(type)?.[1] ?? 0) };
  if (type === 'uuid') return { place, form: 'uuid' };
  if (!/^(var)?char\(\d+\)$/.test(type)) return undefined;
  if (charset === 'latin1') return { place, form: 'latin1' };
  return /^(utf8|ascii)/.test(charset!) ? { place, form: 'utf8' } : undefined;
}

export class Binlog implements ChangeLog<Position> {
  private readonly reader: MysqlSession;

  constructor(
    private readonly session: MysqlSession,
    private readonly server: Server,
    private readonly table: FollowedTable,
  ) {
    this.reader = session.another();
  }

  missing(): Promise<string[]> {
    return missingOnServer(this.session, this.table.database);
  }

  async start(): Promise<Position> {
    return { server: this.server.id, ...(await visibleEnd(this.session, this.server)) };
  }

  async *read(from: Position, maxKeys: number): AsyncIterable<Changes<Position>> {
    const decoder = new BinlogDecoder(this.table, from);
    let givenAt = Date.now();
    const take = async (): Promise<Changes<Position>> => {
      const { position, lastChange, asOfMs, gap } = decoder;
      if (decoder.keys.length > 0) await this.awaitVisible(decoder);
      givenAt = Date.now();
      return { keys: decoder.keys.splice(0), position, isPartial: lastChange === position, asOfMs, gap };
    };

    try {
      if (from.server !== this.server.id) decoder.gap = 'another server now answers';
      for await (const { events, isBacklog } of decoder.gap ? [] : this.reader.binlog(from.file, from.offset)) {
        for (const event of events) {
          decoder.add(event);
          if (decoder.gap) return yield await take();
          if (decoder.keys.length >= maxKeys) yield await take();
        }
        if ((decoder.keys.length > 0 && !isBacklog) || Date.now() - givenAt >= QUIET_MS) yield await take();
      }
    } catch (error) {
      if (((error as Error).cause as { errno?: number })?.errno !== CANNOT_READ_LOG) throw error;
      decoder.gap = 'the binary log was purged, or cannot be read from where the follow stood';
    }
    yield await take();
  }

  /** The server keeps its log for a time, whoever has read it. */
  async acknowledge(): Promise<void> {}

  close(): void {
    this.session.close();
    this.reader.close();
  }

  awaitVisible({ lastChange }: BinlogDecoder): Promise<void> {
    return awaitVisible(this.session, this.server, lastChange!);
  }
}
