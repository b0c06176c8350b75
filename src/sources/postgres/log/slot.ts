// What a follow keeps in PostgreSQL: a replication slot of its own, and a publication that a table's follows share.

import { escapeIdentifier, escapeLiteral } from 'pg';
import { digest } from '../../../util/digest';
import type { LogState } from '../../change-log';
import type { Table } from '../catalog';
import type { PostgresSession } from '../session';

const PREFIX = 'temporal_milvus_';

export interface Slot {
  name: string;
  position: string;
  logBytes: number;
  isLost: boolean;
}

export const publicationOf = (table: Table): string => PREFIX + digest(table.name);
const slotOf = (table: Table, token: string) => `${publicationOf(table)}_${token}`;

/** Those of every follow of this database. */
export function listSlots(session: PostgresSession): Promise<Slot[]> {
  return session.records(`
    SELECT slot_name AS name, confirmed_flush_lsn AS position,
      COALESCE(pg_current_wal_lsn() - restart_lsn, 0) AS "logBytes", wal_status = 'lost' OR restart_lsn IS NULL AS "isLost"
    FROM pg_replication_slots WHERE database = current_database() AND starts_with(slot_name, '${PREFIX}')`);
}

export async function findSlot(session: PostgresSession, token: string): Promise<Slot | undefined> {
  return (await listSlots(session)).find(({ name }) => name.endsWith(`_${token}`));
}

export async function slotState(session: PostgresSession, token: string): Promise<LogState> {
  const { position = 'none', logBytes } = (await findSlot(session, token)) ?? {};
  return { position, logBytes };
}

/** SQL for whether the table's publication exists, and has all of its rows and changes. */
export function isPublished(table: Table): string {
  return `EXISTS (SELECT FROM pg_publication p JOIN pg_publication_rel r ON r.prpubid = p.oid
    WHERE pubname = '${publicationOf(table)}' AND prrelid = ${table.id}
      AND pubinsert AND pubupdate AND pubdelete AND pubtruncate AND pubviaroot
      AND to_jsonb(r) ->> 'prqual' IS NULL AND to_jsonb(r) ->> 'prattrs' IS NULL)`;
}

/** It has no list of columns, with which a later REPLICA IDENTITY FULL would make the application's updates fail. */
export function createPublication(table: Table): string {
  return `CREATE PUBLICATION ${publicationOf(table)} FOR TABLE ${table.name} WITH (publish_via_partition_root = true)`;
}

/** Makes the slot anew. PostgreSQL waits for open transactions, so what the slot lacks can be read once this ends. */
export async function createSlot(session: PostgresSession, table: Table, token: string): Promise<string> {
  const old = await findSlot(session, token);
  const name = slotOf(table, token);
  if (old) await (old.name === name ? dropSlot(session, name) : removeSlot(session, token));
  // The publication comes first, since a slot skips the changes that were made before it.
  if ((await session.texts(`SELECT ${isPublished(table)}`))[0]![0] !== 't') {
    if (await hasPublication(session, publicationOf(table)))
      await session.write(`DROP PUBLICATION IF EXISTS ${publicationOf(table)}`);
    // Another follow of the table may be making it too.
    await session.write(createPublication(table)).catch(async (error) => {
      if (!(await hasPublication(session, publicationOf(table)))) throw error;
    });
  }
  return (await session.texts(`SELECT lsn FROM pg_create_logical_replication_slot('${name}', 'pgoutput')`))[0]![0]!;
}

export async function removeSlot(session: PostgresSession, token: string): Promise<string[]> {
  const slot = await findSlot(session, token);
  if (!slot) return [];
  const publication = slot.name.slice(0, slot.name.lastIndexOf('_'));
  const isShared = (await listSlots(session)).some(({ name }) => name !== slot.name && name.startsWith(publication));
  const drops = !isShared && (await hasPublication(session, publication, "pg_has_role(pubowner, 'USAGE')"));
  // The slot goes last, since a second try finds the publication by it.
  if (drops) await session.write(`DROP PUBLICATION IF EXISTS ${escapeIdentifier(publication)}`);
  await dropSlot(session, slot.name);
  return [`the replication slot ${slot.name}`, ...(drops ? [`the publication ${publication}`] : [])];
}

async function hasPublication(session: PostgresSession, name: string, condition = 'true'): Promise<boolean> {
  const sql = `SELECT 1 FROM pg_publication WHERE pubname = ${escapeLiteral(name)} AND ${condition}`;
  return (await session.texts(sql)).length > 0;
}

async function dropSlot(session: PostgresSession, name: string): Promise<void> {
  await session.texts(`SELECT pg_drop_replication_slot(${escapeLiteral(name)})`);
}
