// Follows a table by a logical replication slot. It peeks at the changes in plain SQL, and advances the slot afterwards.

import { setTimeout as sleep } from 'node:timers/promises';
import { DatabaseError, escapeLiteral } from 'pg';
import type { SourceSpec } from '../../../job/sources';
import type { ChangeLog, Changes, LogRequest, NoLog } from '../../change-log';
import type { Field } from '../../sql/dialect';
import { followableKey, unreadableKey } from '../../sql/followable';
import { findTable, type Table } from '../catalog';
import type { PostgresSession } from '../session';
import { KeyDecoder } from './pgoutput';
import { missingOnServer, missingOnTable, relationsOf } from './readiness';
import { createSlot, findSlot, isPublished, publicationOf } from './slot';

interface Position {
  lsn: string;
  /** A hash of what the log says nothing of: the table's columns, files and partitions, and its publication. */
  layout: string;
}

const POLL_MS = { busy: 25, idle: 500 };
const QUIET_MS = 1000;
const CHECK_LAYOUT_MS = 3000;
/** A slot that is lost, a slot or a publication that is gone, and WAL that was removed. */
const SLOT_IS_USELESS = ['55000', '42704', '58P01'];

export async function openSlot(
  session: PostgresSession,
  spec: SourceSpec<'postgres'>,
  { columns, token }: LogRequest,
): Promise<SlotLog | NoLog> {
  const key = await followableKey(session, spec, columns);
  if ('whyNot' in key) return key;
  const odd = key.find(({ literal }) => literal === undefined || literal === 'other');
  if (odd) return unreadableKey(odd);

  const table = await findTable(session, spec.table!);
  const [whyNot] = (
    await session.texts(`SELECT CASE
      WHEN pg_is_in_recovery() THEN 'the server is a standby'
      WHEN current_setting('server_version_num')::int < 130000 THEN 'the server is older than PostgreSQL 13'
      WHEN EXISTS (SELECT FROM pg_class WHERE oid IN (${relationsOf(table)}) AND (relpersistence <> 'p' OR relkind = 'f'))
        THEN 'the table is unlogged or foreign'
      WHEN EXISTS (SELECT FROM pg_attribute WHERE attrelid = ${table.id} AND attgenerated <> ''
        AND attname IN (${columns.map((name) => escapeLiteral(name))})) THEN 'the key is a generated column' END`)
  )[0]!;
  return whyNot ? { whyNot } : new SlotLog(session, table, key, token);
}

export class SlotLog implements ChangeLog<Position> {
  private slot?: string;
  private acknowledged?: string;
  /** Busy for as long as a large transaction is being read. */
  private readonly reader: PostgresSession;

  constructor(
    private readonly session: PostgresSession,
    private readonly table: Table,
    private readonly key: Field[],
    private readonly token: string,
  ) {
    this.reader = session.another();
  }

  async missing(): Promise<string[]> {
    const { session, table, token } = this;
    const hasSlot = (await findSlot(session, token)) !== undefined;
    return [...(await missingOnServer(session, hasSlot)), ...(await missingOnTable(session, table))];
  }

  async start(): Promise<Position> {
    const lsn = await createSlot(this.session, this.table, this.token);
    return { lsn, layout: await this.layout() };
  }

  async *read(from: Position, maxKeys: number): AsyncIterable<Changes<Position>> {
    const gap = (why: string) => ({ keys: [], position: from, asOfMs: 0, gap: why });
    const slot = await findSlot(this.session, this.token);
    if (!slot || slot.isLost) return yield gap('the replication slot was dropped, or has lost its WAL');
    this.slot = slot.name;
    let position = { ...from, lsn: slot.position };
    this.acknowledged = position.lsn;
    let [checkedAt, givenAt, changedAt] = [0, 0, 0];
    for (;;) {
      const now = Date.now();
      if (now - checkedAt >= CHECK_LAYOUT_MS) {
        if ((await this.layout()) !== from.layout) return yield gap('the table or its publication was altered');
        checkedAt = now;
      }
      const end = (await this.session.texts('SELECT pg_current_wal_flush_lsn()'))[0]![0]!;
      const batches = end === position.lsn ? [{ keys: [], position, asOfMs: now }] : this.peek(position, end, maxKeys);
      let busyMs = 0;
      for await (const changes of batches) {
        busyMs = Date.now() - now;
        if (changes.keys.length > 0) changedAt = now;
        const isNews = changedAt === now || changes.position.lsn !== position.lsn || 'gap' in changes;
        if (isNews || now - givenAt >= QUIET_MS) {
          givenAt = now;
          yield changes;
        }
        if ('gap' in changes) return;
        position = changes.position;
      }
      // Each peek decodes again from the slot's restart point, so where that is slow it is done less often.
      const waitMs = now - changedAt < QUIET_MS ? POLL_MS.busy : Math.max(POLL_MS.idle, 2 * busyMs);
      if (changedAt !== now) await sleep(waitMs, undefined, { signal: this.session.signal });
    }
  }

  async acknowledge({ lsn }: Position): Promise<void> {
    if (lsn === this.acknowledged) return;
    await this.session.texts(`SELECT pg_replication_slot_advance('${this.slot}', ${escapeLiteral(lsn)})`);
    this.acknowledged = lsn;
  }

  close(): void {
    this.session.close();
    this.reader.close();
  }

  /** A change is in the log before other sessions can see it. Read too early, a new row would be taken for deleted. */
  async awaitVisible(xids: Set<number>): Promise<void> {
    for (let waitMs = 2; xids.size > 0; waitMs = Math.min(2 * waitMs, 200)) {
      const snapshot = (await this.session.texts('SELECT pg_current_snapshot()'))[0]![0]!;
      // The log has only the low 32 bits of an id.
      const [, next, ...running] = snapshot.match(/\d+/g)!.map((xid) => Number(BigInt.asUintN(32, BigInt(xid))));
      for (const xid of xids) if (((xid - next!) | 0) < 0 && !running.includes(xid)) xids.delete(xid);
      if (xids.size > 0) await sleep(waitMs, undefined, { signal: this.session.signal });
    }
  }

  /** The server never cuts a transaction, so one that is large comes as several batches. */
  private async *peek(from: Position, end: string, maxKeys: number): AsyncIterable<Changes<Position>> {
    const startedAt = Date.now();
    const decoder = new KeyDecoder(this.key);
    const take = async (lsn: string, asOfMs: number): Promise<Changes<Position>> => {
      await this.awaitVisible(decoder.xids);
      return {
        keys: decoder.keys.splice(0),
        position: { ...from, lsn },
        asOfMs,
        ...(decoder.gap && { gap: decoder.gap }),
      };
    };
    // A transaction of one row has three messages.
    const limit = 3 * maxKeys;
    let count = 0;
    try {
      for await (const messages of this.reader.blobs(`
        SELECT data FROM pg_logical_slot_peek_binary_changes('${this.slot}', '${end}', ${limit},
          'proto_version', '1', 'publication_names', '${publicationOf(this.table)}')`)) {
        count += messages.length;
        for (const message of messages) {
          decoder.add(message);
          if (decoder.keys.length >= maxKeys)
            yield { ...(await take(from.lsn, decoder.commit?.atMs ?? 0)), isPartial: true };
        }
      }
    } catch (error) {
      const { cause } = error as Error;
      if (!(cause instanceof DatabaseError && SLOT_IS_USELESS.includes(cause.code!))) throw error;
      decoder.gap = `the replication slot cannot be read: ${cause.message}`;
    }
    yield count < limit ? await take(end, startedAt) : await take(decoder.commit!.lsn, decoder.commit!.atMs);
  }

  private async layout(): Promise<string> {
    const { session, table } = this;
    const rows =
      await session.texts(`SELECT md5(concat(to_regclass(${escapeLiteral(table.name)})::oid, ${isPublished(table)},
      (SELECT array_agg((oid, relfilenode, relreplident) ORDER BY oid) FROM pg_class WHERE oid IN (${relationsOf(table)})),
      (SELECT array_agg((attname, atttypid, atttypmod) ORDER BY attnum) FROM pg_attribute WHERE attrelid = ${table.id})))`);
    return rows[0]![0]!;
  }
}
