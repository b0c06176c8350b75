// Milvus's Geometry and Timestamptz travel as text, which the server spells in its own way when it gives it back.

import type { Data } from 'apache-arrow';
import type { BadRow } from './batches';
import { buildData } from './build';
import type { Column, FieldTraits } from './columns';
import { valueReader } from './read';

export type TextType = NonNullable<FieldTraits['textOf']>;

const INSTANT = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d)?(?:\.(\d{1,9}))?)? ?(?:Z|([+-])(\d\d):?(\d\d)?)?$/i;
const SHAPE = /^\s*(POINT|LINESTRING|POLYGON|MULTI(POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)\b/i;
const SHAPE_TOKEN = /[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|[a-z]+|\S/gi;

const SPELLINGS = {
  Geometry: { spell: canonicalShape, reason: 'is not a geometry in WKT, such as POINT (1 2)' },
  Timestamptz: { spell: canonicalInstant, reason: 'is not an ISO 8601 time, such as 2024-03-31T02:30:00Z' },
};

/** One spelling for all texts of the same value, so that what was sent can be compared with what is stored. */
export function respell(field: Column, data: Data): { data: Data; bad: BadRow[] } {
  const { spell, reason } = SPELLINGS[field.milvus!.textOf!];
  const read = valueReader(field, data);
  const bad: BadRow[] = [];
  const texts = Array.from({ length: data.length }, (_, row) => {
    const text = read(row) as string | null;
    const spelled = text === null ? null : spell(text);
    if (spelled === undefined) bad.push({ row, field: field.name, reason });
    return spelled ?? text;
  });
  return { data: buildData(field, texts), bad };
}

export function instantText(microseconds: bigint): string {
  const fraction = ((microseconds % 1_000_000n) + 1_000_000n) % 1_000_000n;
  const seconds = new Date(Number((microseconds - fraction) / 1000n)).toISOString().slice(0, -5);
  return `${seconds}.${`${fraction}`.padStart(6, '0')}Z`;
}

/** A time without a zone is in UTC. */
function canonicalInstant(text: string): string | undefined {
  const [, date, time = '00:00', seconds = ':00', fraction = '', sign, hours = 0, minutes = 0] =
    INSTANT.exec(text.trim()) ?? [];
  const local = new Date(`${date}T${time}${seconds}Z`);
  if (!date || !local.toJSON()?.startsWith(date)) return undefined;
  const offsetMs = (sign === '-' ? -1 : 1) * (60 * Number(hours) + Number(minutes)) * 60_000;
  return instantText(BigInt(local.getTime() - offsetMs) * 1000n + BigInt(fraction.padEnd(6, '0').slice(0, 6)));
}

function canonicalShape(text: string): string | undefined {
  if (!SHAPE.test(text)) return undefined;
  const tokens = Array.from(text.matchAll(SHAPE_TOKEN), ([token]) =>
    /\d/.test(token) ? `${Number(token)}` : token.toUpperCase(),
  );
  const count = (mark: string) => tokens.filter((token) => token === mark).length;
  if (count('(') !== count(')')) return undefined;
  const spaced = tokens
    .join(' ')
    .replaceAll('( ', '(')
    .replace(/ ([),])/g, '$1');
  // The points of a MULTIPOINT may come with or without brackets of their own.
  return spaced.replace(
    /(MULTIPOINT[ ZM]*)\(([^()]+)\)/g,
    (_, kind: string, points: string) => `${kind}((${points.split(', ').join('), (')}))`,
  );
}
