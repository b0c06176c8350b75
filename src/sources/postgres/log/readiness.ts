import type { Table } from '../catalog';
import type { PostgresSession } from '../session';
import { createPublication, isPublished, publicationOf } from './slot';

interface Server {
  user: string;
  walLevel: string;
  mayReplicate: boolean;
  slots: number;
  maxSlots: number;
  isOnRds: boolean;
}

/** What the server and the user lack for any follow by the log. */
export async function missingOnServer(session: PostgresSession, hasSlot = false): Promise<string[]> {
  const [{ user, walLevel, mayReplicate, slots, maxSlots, isOnRds }] = (await session.records<Server>(`
    WITH rds AS (SELECT oid FROM pg_roles WHERE rolname = 'rds_replication')
    SELECT quote_ident(current_user) AS user, current_setting('wal_level') AS "walLevel",
      rolsuper OR rolreplication OR EXISTS (SELECT FROM rds WHERE pg_has_role(oid, 'USAGE')) AS "mayReplicate",
      (SELECT count(*) FROM pg_replication_slots) AS slots, current_setting('max_replication_slots')::int AS "maxSlots",
      EXISTS (SELECT FROM rds) AS "isOnRds"
    FROM pg_roles WHERE rolname = current_user`)) as [Server];
  const restart = '-- and then restart the server';
  return [
    walLevel !== 'logical' && `ALTER SYSTEM SET wal_level = logical; ${restart}`,
    !hasSlot && slots >= maxSlots && `ALTER SYSTEM SET max_replication_slots = ${maxSlots + 10}; ${restart}`,
    !mayReplicate && (isOnRds ? `GRANT rds_replication TO ${user};` : `ALTER ROLE ${user} REPLICATION;`),
  ].filter((statement) => statement !== false);
}

export async function missingOnTable(session: PostgresSession, table: Table): Promise<string[]> {
  // A published table without a replica identity would refuse the application's updates.
  const unidentified = await session.records<{ name: string }>(`
    SELECT format('%I.%I', nspname, relname) AS name FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE c.oid IN (${relationsOf(table)}) AND relreplident <> 'f' AND NOT EXISTS (
      SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary AND indimmediate AND (relreplident = 'd' OR indisreplident))`);
  const [{ isReady, isOutdated }] = (await session.records<{ isReady: boolean; isOutdated: boolean }>(`
    SELECT ${isPublished(table)} OR (pg_has_role(relowner, 'USAGE') AND has_database_privilege(current_database(), 'CREATE')) AS "isReady",
      EXISTS (SELECT FROM pg_publication WHERE pubname = '${publicationOf(table)}') AS "isOutdated"
    FROM pg_class WHERE oid = ${table.id}`)) as [{ isReady: boolean; isOutdated: boolean }];
  return [
    ...unidentified.map(({ name }) => `ALTER TABLE ${name} REPLICA IDENTITY FULL;`),
    ...(!isReady && isOutdated ? [`DROP PUBLICATION ${publicationOf(table)};`] : []),
    ...(isReady ? [] : [`${createPublication(table)}; -- as the table's owner`]),
  ];
}

/** SQL for the table and its partitions. */
export function relationsOf({ id }: Table): string {
  return `SELECT ${id}::oid UNION SELECT relid::oid FROM pg_partition_tree(${id}::oid)`;
}
