import { RecordBatch, Table } from 'apache-arrow';
import { BATCH_BYTES } from '../../data/batches';
import type { Row } from '../../data/from-rows';
import { JobError } from '../../job/errors';
import type { SourceSpec } from '../../job/sources';
import { digest } from '../../util/digest';
import { callUserFunction } from '../../util/user-function';
import { withQuickRetries } from './quick-retries';
import type { CustomSource } from './types';

export interface Partition {
  /** A hash of the value, which may be long. */
  id: string;
  value: unknown;
  version?: string;
}

/** Some rows, as the user gave them. */
export type Piece = Row[] | RecordBatch;

const MAX_PIECE_ROWS = 10_000;
const VALUE_OVERHEAD_BYTES = 24;

/** Calls a user's source so that a hang can be cancelled, and checks what comes back. */
export class UserSource {
  constructor(
    private readonly spec: SourceSpec<'custom'>,
    private readonly source: CustomSource,
    private readonly signal: AbortSignal,
  ) {
    if (typeof source?.partitions !== 'function' || typeof source.read !== 'function') {
      throw mistakeIn(spec, 'must have the methods `partitions` and `read`.');
    }
  }

  /** Each once, however often it is listed. */
  async *partitions(): AsyncIterable<Partition> {
    const listed = await this.callPatiently('partitions', () => this.source.partitions(this.context()));
    const seen = new Set<string>();
    for await (const given of this.itemsOf('partitions', listed)) {
      const value = this.asJson(given);
      const id = digest(value);
      if (!seen.has(id)) yield { id, value };
      seen.add(id);
    }
  }

  async withVersion(partition: Partition): Promise<Partition> {
    const version = await this.callPatiently('version', () => this.source.version?.(partition.value, this.context()));
    if (version === undefined || version === null) return partition;
    if (typeof version === 'string' || typeof version === 'number') return { ...partition, version: digest(version) };
    throw mistakeIn(this.spec, 'must give a string, a number or nothing from `version`.');
  }

  /** Plain rows are gathered, until there are `maxRows` or about `BATCH_BYTES` of them. */
  async *read({ value }: Partition, maxRows = MAX_PIECE_ROWS): AsyncIterable<Piece> {
    const given = await this.call('read', () => this.source.read(structuredClone(value), this.context()));
    const rows: Row[] = [];
    let bytes = 0;
    const takeRows = () => {
      bytes = 0;
      return rows.splice(0);
    };

    const items = batchesIn(given) || Array.isArray(given) ? [given] : this.itemsOf('read', given);
    for await (const item of items) {
      for (const each of Array.isArray(item) ? item.flat() : [item]) {
        const batches = batchesIn(each);
        if (batches) {
          if (rows.length > 0) yield takeRows();
          yield* batches;
          continue;
        }
        if (!isRow(each)) {
          throw mistakeIn(this.spec, 'must give rows as plain objects, or as Arrow batches, from `read`.');
        }
        rows.push(each);
        bytes += bytesOf(each);
        if (rows.length >= maxRows || bytes >= BATCH_BYTES) yield takeRows();
      }
    }
    if (rows.length > 0) yield rows;
  }

  private async *itemsOf(method: string, given: unknown): AsyncIterable<unknown> {
    const iterable = (typeof given === 'object' && given ? given : {}) as Partial<
      Iterable<unknown> & AsyncIterable<unknown>
    >;
    const iterator = iterable[Symbol.asyncIterator]?.() ?? iterable[Symbol.iterator]?.();
    if (!iterator) throw mistakeIn(this.spec, `must return an array from \`${method}\`, or be a generator.`);
    try {
      for (;;) {
        const { done, value } = await this.call(method, () => iterator.next());
        if (done) return;
        yield value;
      }
    } finally {
      // Lets a generator clean up. One that hangs is not waited for.
      (async () => iterator.return?.())().catch(() => {});
    }
  }

  private asJson(partition: unknown): unknown {
    try {
      return JSON.parse(JSON.stringify(partition));
    } catch (cause) {
      throw mistakeIn(
        this.spec,
        'must list its partitions as JSON values, such as numbers, strings or objects.',
        cause,
      );
    }
  }

  private context() {
    return { options: structuredClone(this.spec.options), signal: this.signal };
  }

  private callPatiently<Result>(method: string, call: () => Result | Promise<Result>): Promise<Result> {
    return withQuickRetries(() => this.call(method, call), this.signal);
  }

  private call<Result>(method: string, call: () => Result | Promise<Result>): Promise<Result> {
    return callUserFunction(`${this.spec.name}.${method}`, call, this.signal);
  }
}

export function mistakeIn({ name }: SourceSpec<'custom'>, problem: string, cause?: unknown): JobError {
  return new JobError('BadInput', `The source "${name}" ${problem}`, { cause });
}

function batchesIn(value: unknown): RecordBatch[] | undefined {
  if (value instanceof RecordBatch) return [value];
  return value instanceof Table ? value.batches : undefined;
}

function isRow(value: unknown): value is Row {
  return typeof value === 'object' && value !== null && ![Array, Map, Promise].some((type) => value instanceof type);
}

function bytesOf(row: object): number {
  let bytes = 0;
  for (const value of Object.values(row)) {
    const length = (value as { length?: number } | null)?.length ?? 0;
    bytes += VALUE_OVERHEAD_BYTES + (typeof value === 'string' ? length : 8 * Number(length) || 0);
  }
  return bytes;
}
