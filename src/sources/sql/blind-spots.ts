import type { SyncSpec } from '../../job/job';

const QUOTED_OR_COMMENT = /'(?:[^']|'')*'|"[^"]*"|`[^`]*`|--.*|\/\*[\s\S]*?\*\//g;

/** What makes a row of a result change while the row that carries its watermark does not. */
const BLIND_SPOTS: [pattern: RegExp, cause: string][] = [
  [/\b(straight_)?join\b/i, 'a join'],
  [/\b(where|having)\b[\s\S]*\(\s*select\b|\bselect\b(?:(?!\bfrom\b)[\s\S])*\(\s*select\b/i, 'a subquery'],
  [/\b(group\s+by|distinct|except|intersect|limit|fetch\s+first)\b|\)\s*over\b/i, 'rows that are grouped or ranked'],
  [
    /\b(current_(date|time|timestamp)|localtime(stamp)?|utc_(date|time|timestamp))\b|\b(now|curdate|curtime|sysdate|age|(clock|statement|transaction)_timestamp)\s*\(|\bunix_timestamp\s*\(\s*\)/i,
    'the current time',
  ],
];

/** Why a watermark cannot see every change to the result of this SQL, as far as its text shows. */
export function blindSpotIn(sql: string): string | undefined {
  const code = sql.replace(QUOTED_OR_COMMENT, ' ');
  return BLIND_SPOTS.find(([pattern]) => pattern.test(code))?.[1];
}

/** `cause` completes "The source's rows depend on …". A job that sets `fullEvery` has taken the advice. */
export function blindSpotWarning(cause: string | undefined, sync: SyncSpec): string[] {
  if (!cause || 'fullEvery' in sync) return [];
  return [
    `The source's rows depend on ${cause}, so they can change while the watermark "${sync.watermark}" does not, and ` +
      'such a change is missed. Set `sync.fullEvery`, such as `fullEvery: 1d`, to have every row compared that often.',
  ];
}
