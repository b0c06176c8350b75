import { createHash } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import type { RecordBatch } from 'apache-arrow';
import { BATCH_BYTES, type BadRow, dataBytes, dataOf, makeBatch, take } from '../../data/batches';
import { buildData } from '../../data/build';
import { type Column, findColumn, matchColumn, type Shape, typeName } from '../../data/columns';
import { valueReader } from '../../data/read';
import { JobError } from '../../job/errors';
import type { TransformSpec } from '../../job/transforms';
import { SAMPLE_ROWS } from '../../sources/source';
import { canJoin, joinKeys } from '../key/joined';
import { columnsReadBy } from '../template-columns';
import type { Applied, Transform, TransformContext } from '../transform';
import { passagesOf } from './passages';
import { HEADING, openSizing, planSizing, type Sizing } from './sizing';

const USER = 'The split transform';
export const PASSAGE_ID = 'passage_id';
const NUMBER = 'passage_no';
const ID_DIGITS = 32;
const MAX_PIECE_ROWS = 10_000;
const SLICE_MS = 20;

export interface SplitSettings extends Sizing {
  from: string;
  /** The columns that identify a parent row. `joinKeys` spells their values. */
  key: Column[];
}

/** Passages that are gathered for one batch. */
class Piece {
  readonly parents: number[] = [];
  readonly texts: string[] = [];
  readonly ids: string[] = [];
  readonly numbers: number[] = [];
  readonly headings: string[] = [];
  bytes = 0;
}

export function splitTransform(spec: TransformSpec<'split'>, context: TransformContext): Transform<SplitSettings> {
  const { to = 'passage', format = 'text' } = spec;
  const added: Column[] = [
    { name: to, type: 'VarChar', nullable: false },
    { name: PASSAGE_ID, type: 'VarChar', nullable: false, maxLength: ID_DIGITS, origin: `$${PASSAGE_ID}` },
    { name: NUMBER, type: 'Int32', nullable: false },
    ...(format === 'markdown' ? [{ name: HEADING, type: 'VarChar', nullable: false } as const] : []),
  ];
  const copiedOf = (input: Shape, from: string) => input.columns.filter(({ name }) => name !== from);

  async function open(input: Shape, settings: SplitSettings, maxRows: number) {
    const copied = copiedOf(input, settings.from);
    const optionsIn = await openSizing(settings, { to, columns: [...copied, ...added] }, added, context);

    function applied(batch: RecordBatch, piece: Piece): Applied {
      const parents = Uint32Array.from(piece.parents);
      const values = [piece.texts, piece.ids, piece.numbers, piece.headings];
      return {
        batch: makeBatch([
          ...copied.map(({ name }) => [name, take(dataOf(batch, name), parents)] as const),
          ...added.map((column, at) => [column.name, buildData(column, values[at]!)] as const),
        ]),
        parents,
        added: piece.numbers.filter((number) => number > 0).length,
      };
    }

    async function* pieces(batch: RecordBatch, keys: (string | null)[]): AsyncGenerator<Applied> {
      const textAt = valueReader({ type: 'VarChar' }, dataOf(batch, settings.from));
      const optionsAt = optionsIn(batch);
      const copies = copied.map(({ name }) => dataOf(batch, name));
      let piece = new Piece();
      let sliceStart = performance.now();
      for (const [row, key] of keys.entries()) {
        const whole = textAt(row) as string | null;
        if (key === null || whole === null) continue;
        const copiedBytes = copies.reduce((sum, data) => sum + dataBytes(data, row, row + 1), 0);
        const repeats = new Map<string, number>();
        let number = 0;
        for (const { start, end, heading } of passagesOf(whole, { ...optionsAt(row), format })) {
          if (piece.bytes >= BATCH_BYTES || piece.parents.length >= maxRows) {
            yield applied(batch, piece);
            piece = new Piece();
          }
          const text = whole.slice(start, end);
          const repeat = repeats.get(text) ?? 0;
          repeats.set(text, repeat + 1);
          piece.parents.push(row);
          piece.texts.push(text);
          piece.ids.push(passageId(key, text, repeat));
          piece.numbers.push(number++);
          piece.headings.push(heading);
          piece.bytes += copiedBytes + Buffer.byteLength(text) + Buffer.byteLength(heading) + ID_DIGITS;
          if (performance.now() - sliceStart < SLICE_MS) continue;
          // Lets heartbeats out.
          await setImmediate();
          context.signal.throwIfAborted();
          sliceStart = performance.now();
        }
      }
      yield applied(batch, piece);
    }

    return async (batch: RecordBatch): Promise<Applied> => {
      const keys = joinKeys(batch, settings.key);
      const field = settings.key.map(({ name }) => name).join(', ');
      const bad = keys.flatMap((key, row): BadRow[] =>
        key === null ? [{ row, field, reason: 'is null, so the passages of its row can have no key' }] : [],
      );
      const more = pieces(batch, keys);
      return { ...(await more.next()).value, bad, more };
    };
  }

  return {
    async plan(input, sample, later = []) {
      const from = textColumn(input, spec.from);
      const columns = [...copiedOf(input, from), ...added];
      checkNames(columns);
      const key = parentKey(input);
      const { sizing, warnings } = await planSizing(spec, { to, columns }, later, context);
      const settings = { from, key, ...sizing };
      const first = await (await open(input, settings, SAMPLE_ROWS))(sample);
      return {
        output: { columns, key: [PASSAGE_ID], keyIsUnique: input.keyIsUnique && input.key.length > 0 },
        settings,
        sample: first.batch,
        reads: [...new Set([from, ...key.map(({ name }) => name), ...templateColumns(sizing, columns, input)])],
        fanOut: fanOutOf(sample, from, first.batch, to, sizing),
        warnings,
      };
    },

    open: (input, settings) => open(input, settings, MAX_PIECE_ROWS),
  };
}

/** Stored collections depend on this, so it must never change. A parent's key holds no line break. */
function passageId(parentKey: string, text: string, repeat: number): string {
  return createHash('sha256').update(`${parentKey}\n${repeat}\n${text}`).digest('hex').slice(0, ID_DIGITS);
}

function textColumn(input: Shape, from: string): string {
  const column = findColumn(input.columns, from, USER);
  if (column.type === 'VarChar') return column.name;
  throw new JobError(
    'BadInput',
    `${USER} cannot cut "${column.name}", which is ${typeName(column)}. Set \`from\` to a text column.`,
  );
}

function checkNames(columns: Column[]): void {
  const taken = columns.find(({ name }, at) => columns.findIndex((other) => other.name === name) < at);
  if (!taken) return;
  throw new JobError(
    'BadInput',
    `${USER} adds a column "${taken.name}", and there is one already. ` +
      'Rename or drop that one with a select transform before the split, or give `to` another name.',
  );
}

/** The rows' own key, or as the sink would have it, their column `id`. */
function parentKey({ columns, key }: Shape): Column[] {
  const found = (key.length > 0 ? key : ['id']).map((name) => matchColumn(columns, name));
  if (found.every((column) => column && canJoin(column))) {
    return (found as Column[]).map(({ name, type, nullable }) => ({ name, type, nullable }));
  }
  throw new JobError(
    'BadInput',
    `${USER} needs a key to tell whose passage is whose, and the rows have neither a key nor a column "id". ` +
      'Before it, put `{ type: key, from: [COLUMN] }` with the columns that identify a row, or `{ type: key }` if none do.',
  );
}

function templateColumns({ template }: Sizing, columns: Column[], input: Shape): string[] {
  const reads = (template && columnsReadBy(template, columns)) || [];
  return reads.filter((name) => input.columns.some((column) => column.name === name));
}

/** Only the start of the sample was cut, so the rest is taken to give passages of the same length. */
function fanOutOf(sample: RecordBatch, from: string, first: RecordBatch, to: string, sizing: Sizing): number {
  if (first.numRows < SAMPLE_ROWS) return Math.max(1, first.numRows / Math.max(1, sample.numRows));
  const meanBytes = (batch: RecordBatch, name: string) =>
    dataBytes(dataOf(batch, name), 0, batch.numRows) / batch.numRows;
  return Math.max(1, meanBytes(sample, from) / (meanBytes(first, to) * (1 - sizing.overlap / sizing.size)));
}
