import { escapeIdentifier, type FieldDef } from 'pg';
import type { Piece, QueryPlan, Relation, Selection, Session, SqlSpec } from '../sql/dialect';
import { Dialler, type ServerMemo } from '../sql/link';
import { firstOf, namesOf, select } from '../sql/select';
import type { Catalog } from './catalog';
import type { RawRows } from './copy-rows';
import { decodeRows, retyped } from './decode';
import { postgresDialect } from './dialect';
import { lacksTls, sortError } from './errors';
import { PostgresLink, type Result, type Statement } from './link';
import { readPlan } from './query-plan';
import { describeRelation } from './relation';
import { applied, type Field } from './types';
import type { Settings } from './url';

export class PostgresSession implements Session, Catalog {
  readonly dialect = postgresDialect;
  private readonly dialler: Dialler<PostgresLink>;

  constructor(
    readonly settings: Settings,
    private readonly memo: ServerMemo,
    readonly signal: AbortSignal,
    hasPlan = false,
  ) {
    const { sslMode } = settings;
    this.dialler = new Dialler({
      tls: sslMode === 'disable' ? 'off' : sslMode === 'prefer' ? 'preferred' : 'required',
      memo,
      signal,
      open: (useTls) => new PostgresLink(settings, useTls, signal),
      lacksTls,
      sortError: (error) => sortError(error, settings, hasPlan || memo.wasReached),
    });
  }

  relation(spec: SqlSpec): Promise<Relation> {
    return describeRelation(this, spec);
  }

  async texts(sql: string): Promise<(string | null)[][]> {
    return (await this.query({ sql })).rows;
  }

  rows(fields: Field[], selection: Selection, rest?: string): AsyncIterable<Piece> {
    const statement = {
      sql: `COPY (${select(fields.map(expressionOf).join(', '), selection, rest)}) TO STDOUT (FORMAT binary)`,
      // A binary COPY does not say its types, and the bytes of one would pass for another's.
      describe: `SELECT ${namesOf(this.dialect, fields)} FROM ${selection.from}`,
    };
    const decode = (rows: RawRows, found: FieldDef[]) => {
      const changed = fields.find((field, at) => field.typeId !== found[at]?.dataTypeID);
      if (changed) throw retyped(changed);
      return decodeRows(fields, rows);
    };
    return this.dialler.run((link) => link.copy(statement, decode));
  }

  /** The values of a SELECT of one `bytea`, in pieces of bounded size. */
  async *blobs(sql: string): AsyncIterable<Buffer[]> {
    const decode = ({ bytes, starts }: RawRows) =>
      starts.map((start) => Buffer.from(bytes.subarray(start + 6, start + 6 + bytes.readInt32BE(start + 2))));
    const statement = { sql: `COPY (${sql}) TO STDOUT (FORMAT binary)` };
    for await (const { batch } of this.dialler.run((link) => link.copy(statement, decode))) yield batch;
  }

  /** It gives up on a lock soon, since the application's statements would queue behind it. */
  async write(sql: string): Promise<void> {
    await this.query({ sql, writes: true, settings: { lock_timeout: '5s' } });
  }

  async explain(sql: string): Promise<QueryPlan> {
    // The question is whether rows can come in order, not whether sorting a small table would be quicker.
    const { rows } = await this.query({ sql: `EXPLAIN (FORMAT JSON) ${sql}`, settings: { enable_sort: 'off' } });
    return readPlan(rows[0]![0]!);
  }

  async records<Row>(sql: string): Promise<Row[]> {
    const rows = await this.texts(`SELECT to_json(record) FROM (${sql}) AS record`);
    return rows.map(([json]) => JSON.parse(json!));
  }

  async columnsOf(sql: string): Promise<FieldDef[]> {
    return (await this.query({ describe: sql })).fields;
  }

  another(): PostgresSession {
    return new PostgresSession(this.settings, this.memo, this.signal, true);
  }

  close(): void {
    this.dialler.close();
  }

  private query(statement: Statement): Promise<Result> {
    return firstOf(
      this.dialler.run(async function* (link) {
        yield await link.query(statement);
      }),
    );
  }
}

/** A converted value gets another name, or ORDER BY would sort by it in place of the column. */
function expressionOf({ column, fetch }: Field, at: number): string {
  const name = escapeIdentifier(column.name);
  return fetch ? `${applied(fetch, name)} AS "converted column ${at}"` : name;
}
