import { JobError } from '../../job/errors';
import type { Dialect, Piece, QueryPlan, Relation, Selection, Session, SqlSpec } from '../sql/dialect';
import { Dialler, type ServerMemo } from '../sql/link';
import { allOf, select } from '../sql/select';
import { mysqlDialect } from './dialect';
import { lacksTls, serverName, sortError } from './errors';
import { batchOf, type Field, selectList } from './fields';
import { type Events, MysqlLink, type Rows } from './link';
import { describeRelation } from './relation';
import { refuseTruncation } from './truncation';
import type { Settings } from './url';

export class MysqlSession implements Session {
  readonly dialect: Dialect;
  private readonly dialler: Dialler<MysqlLink>;

  constructor(
    readonly settings: Settings,
    private readonly memo: ServerMemo,
    readonly signal: AbortSignal,
    hasPlan = false,
  ) {
    const { sslMode } = settings;
    this.dialect = mysqlDialect(settings);
    this.dialler = new Dialler({
      tls: sslMode === 'DISABLED' ? 'off' : sslMode === 'PREFERRED' ? 'preferred' : 'required',
      memo,
      signal,
      open: (useTls) => new MysqlLink(settings, useTls, signal),
      lacksTls,
      sortError: (error) => sortError(error, settings, hasPlan || memo.wasReached),
    });
  }

  relation(spec: SqlSpec, named: string[]): Promise<Relation> {
    return describeRelation(this, spec, named);
  }

  async texts(sql: string): Promise<(string | null)[][]> {
    const textOf = (value: unknown) => (Buffer.isBuffer(value) ? value.toString('hex') : String(value));
    return (await this.all(sql)).rows.map((row) => row.map((value) => (value === null ? null : textOf(value))));
  }

  async *rows(fields: Field[], selection: Selection, rest?: string): AsyncIterable<Piece> {
    const { settings } = this;
    const pieces = this.dialler.run(async function* (link) {
      let last: Rows | undefined;
      for await (const piece of link.run(select(selectList(fields), selection, rest))) {
        if (piece.isLast) last = piece;
        else yield piece;
      }
      refuseTruncation(await link.warnings(), selection, serverName(settings));
      yield last!;
    });
    for await (const { rows, bytes, isLast } of pieces) {
      yield { batch: batchOf(fields, rows, settings.zeroDates), bytes, isLast };
    }
  }

  async explain(sql: string): Promise<QueryPlan | undefined> {
    // MySQL 9 answers with a tree unless told otherwise.
    const steps = await this.recordsIfAllowed(`EXPLAIN FORMAT=TRADITIONAL ${sql}`);
    if (steps.length === 0) return undefined;
    const tableSteps = steps.filter((step) => !/^<(derived|union)/.test(String(step.table)));
    return {
      rows: Math.max(...steps.map((step) => Number(step.rows) || 0)),
      buffersRows: steps.some((step) => /DERIVED|filesort|temporary/.test(`${step.select_type} ${step.Extra}`)),
      // The tables of a join share the id of their SELECT.
      combinesRows:
        new Set(tableSteps.map((step) => step.id)).size < tableSteps.length ||
        steps.some((step) => /SUBQUERY|MATERIALIZED|temporary/.test(`${step.select_type} ${step.Extra}`)),
    };
  }

  /** The whole of a small result. */
  async all(sql: string): Promise<Pick<Rows, 'fields' | 'rows'>> {
    const pieces = await allOf(this.dialler.run((link) => link.run(sql)));
    return { fields: pieces[0]!.fields, rows: pieces.flatMap((piece) => piece.rows) };
  }

  /** A small result as objects; none where it is refused, since a user may read rows and yet not see indexes or plans. */
  async recordsIfAllowed(sql: string): Promise<Record<string, unknown>[]> {
    try {
      const { fields, rows } = await this.all(sql);
      return rows.map((row) => Object.fromEntries(fields.map((field, at) => [field.name, row[at]])));
    } catch (error) {
      if (error instanceof JobError) return [];
      throw error;
    }
  }

  /** The events of the binary log from there on, as many at a time as have arrived. It takes the connection for good. */
  binlog(file: string, offset: number): AsyncIterable<Events> {
    return this.dialler.run((link) => link.binlog(file, offset));
  }

  another(): MysqlSession {
    return new MysqlSession(this.settings, this.memo, this.signal, true);
  }

  close(): void {
    this.dialler.close();
  }
}
