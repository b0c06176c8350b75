import type { Data, RecordBatch } from 'apache-arrow';
import { isLosslessNumber, LosslessNumber, parse } from 'lossless-json';
import { dataOf } from './batches';
import type { Layout } from './build';
import { asBuffer } from './bytes';
import type { Column } from './columns';
import { halvesToFloats, isHalf } from './half';
import { shortFloat } from './numbers';
import { valueReader } from './read';
import { unpackSparse } from './sparse';

export const MAX_JSON_DEPTH = 100;
const PREVIEW_CHARACTERS = 200;
const PREVIEW_ELEMENTS = 8;

/**
 * Parses JSON and loses nothing. A number that JavaScript would not spell the same way again, such as `1.0` or an
 * integer beyond 2^53, comes as a `LosslessNumber`. Of duplicate keys the last counts.
 */
export function parseJson(text: string): unknown {
  return parse(text, null, { parseNumber, onDuplicateKey: ({ newValue }) => newValue });
}

function parseNumber(text: string): number | LosslessNumber {
  const value = Number(text);
  return Math.abs(value) <= Number.MAX_SAFE_INTEGER && String(value) === text ? value : new LosslessNumber(text);
}

/** The JSON text of any value that a row may hold. Bytes become base64, and a `Date` ISO text. */
export function stringifyJson(value: unknown): string {
  if (typeof value === 'bigint' || isLosslessNumber(value)) return String(value);
  if (typeof value === 'number') return Number.isFinite(value) ? String(value) : `"${value}"`;
  if (typeof value !== 'object' || value === null || value instanceof Date) return JSON.stringify(value) ?? 'null';
  if (value instanceof Uint8Array) return `"${asBuffer(value).toString('base64')}"`;
  if (value instanceof Float32Array) return listText(value, floatText);
  if (value instanceof Map) return objectText([...value], stringifyJson);
  if (ArrayBuffer.isView(value) || Array.isArray(value)) return listText(value as unknown[], stringifyJson);
  if ('toJSON' in value && typeof value.toJSON === 'function') return stringifyJson(value.toJSON());
  return objectText(
    Object.entries(value).filter(([, each]) => each !== undefined),
    stringifyJson,
  );
}

/**
 * Gives the exact JSON text of each value, on one line. A float always has a point or an exponent, so that it is read
 * back as a float; NaN and the infinities, which JSON lacks, are strings.
 */
export function jsonWriter(column: Layout, data: Data): (row: number) => string {
  const read = valueReader(column, data);
  const write = valueWriter(column);
  return (row) => write(read(row));
}

function valueWriter(column: Layout): (value: unknown) => string {
  const write = presentWriter(column) as (value: unknown) => string;
  return (value) => (value === null ? 'null' : write(value));
}

function presentWriter({ type, elementType }: Layout): (value: never) => string {
  if (isHalf(type)) return (halves: Uint16Array) => stringifyJson(halvesToFloats(type, halves));
  switch (type) {
    case 'Float':
      return floatText;
    case 'Double':
      return doubleText;
    // In valid JSON a line break is always white space.
    case 'JSON':
      return (text: string) => text.replace(/[\r\n]/g, ' ');
    case 'Array': {
      const write = valueWriter({ type: elementType! });
      return (list: unknown[]) => listText(list, write);
    }
    case 'BinaryVector':
      return (bytes: Uint8Array) => `[${bytes.join(',')}]`;
    case 'SparseFloatVector':
      return (packed: Uint8Array) => objectText(unpackSparse(packed), floatText);
    default:
      return stringifyJson;
  }
}

function floatText(value: number): string {
  return doubleText(shortFloat(value));
}

function doubleText(value: number): string {
  return Number.isInteger(value) && Math.abs(value) < 1e21 ? `${value}.0` : stringifyJson(value);
}

function listText<Item>(list: ArrayLike<Item>, write: (item: Item) => string): string {
  const texts = new Array<string>(list.length);
  for (let at = 0; at < list.length; at++) texts[at] = write(list[at]!);
  return `[${texts.join(',')}]`;
}

function objectText<Item>(entries: [key: unknown, item: Item][], write: (item: Item) => string): string {
  return `{${entries.map(([key, item]) => `${JSON.stringify(String(key))}:${write(item)}`).join(',')}}`;
}

/**
 * One spelling for all texts of the same JSON value: sorted keys, no white space, the fewest escapes, integers of up
 * to 64 bits exact and other numbers as doubles. Row hashes depend on it, so it must never change.
 */
export function canonicalJson(text: string): string {
  // The native parser is much quicker, and exact below 16 digits.
  return canonical(/\d{16}/.test(text) ? parseJson(text) : JSON.parse(text));
}

function canonical(value: unknown): string {
  if (isLosslessNumber(value)) {
    const exact = /^-?[1-9]\d*$/.test(value.value) && Math.abs(Number(value.value)) <= 2 ** 64;
    return exact ? value.value : canonical(Number(value.value));
  }
  if (typeof value === 'string') return JSON.stringify(value.replace(/\p{Surrogate}/gu, '\ufffd'));
  if (typeof value !== 'object' || value === null) return stringifyJson(value);
  if (Array.isArray(value)) return listText(value, canonical);
  return objectText(
    Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)),
    canonical,
  );
}

/** Completes "The field …" for text that is not JSON that we can store. */
export function whyNotJson(text: string): string | undefined {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    return 'is not valid JSON';
  }
  return deeperThan(MAX_JSON_DEPTH, value) ? `is JSON nested more than ${MAX_JSON_DEPTH} levels deep` : undefined;
}

export function deeperThan(levels: number, value: unknown): boolean {
  if (typeof value !== 'object' || value === null || isLosslessNumber(value) || ArrayBuffer.isView(value)) return false;
  return levels === 0 || Object.values(value).some((each) => deeperThan(levels - 1, each));
}

export function shorten(text: string, characters: number): string {
  return text.length <= characters ? text : `${text.slice(0, characters).replace(/\p{Surrogate}$/u, '')}…`;
}

/** A row for people to look at. It survives JSON: integers beyond 2^53 are strings, and long values are cut short. */
export function previewRow(batch: RecordBatch, columns: Column[], row: number): Record<string, unknown> {
  return Object.fromEntries(
    columns.map((column) => {
      const text = jsonWriter(column, dataOf(batch, column.name))(row);
      return [column.name, preview(column.type === 'JSON' && whyNotJson(text) ? text : parseJson(text))];
    }),
  );
}

function preview(value: unknown): unknown {
  if (isLosslessNumber(value)) {
    const number = Number(value.value);
    return /^-?\d{16,}$/.test(value.value) || !Number.isFinite(number) ? value.value : number;
  }
  if (typeof value === 'string') return shorten(value, PREVIEW_CHARACTERS);
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) {
    const shown = value.slice(0, PREVIEW_ELEMENTS).map(preview);
    return value.length > shown.length ? [...shown, `… ${value.length - shown.length} more`] : shown;
  }
  const text = stringifyJson(value);
  if (text.length > PREVIEW_CHARACTERS) return shorten(text, PREVIEW_CHARACTERS);
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, preview(each)]));
}
