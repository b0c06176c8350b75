import { parseDecimal } from './numbers';

/** What Python prints around a list: `array(…, dtype=float32)`, `tensor(…)`. */
const CALL = /^(?:np\.|numpy\.|torch\.)?(?:array|tensor)\((\[.*\])(?:,\s*\w+=[^[\]]*)?\)$/s;
/** A list, a batch of one list, a tuple, or PostgreSQL's array. */
const BRACKETS = /^(?:\[\s*\[([^[\]]*)\]\s*\]|\[([^[\]]*)\]|\((.*)\)|\{([^{}]*)\})$/s;
/** A number in quotes, or as NumPy 2 prints a scalar. */
const WRAPPED = /^(?:"(.*)"|'(.*)'|(?:np|numpy)\.\w+\((.*)\))$/;
const SEPARATOR = /\s*,\s*|\s+/;

/** Completes "The column …" or "The field …". */
export const ELIDED =
  'holds a list whose middle NumPy or PyTorch cut out and printed as "...", so those numbers are lost. ' +
  'Export it again with `.tolist()` on each vector, or as Parquet';

/** The numbers in the text of a list: JSON, or as NumPy prints one, `[1. 2.5]`. */
export function parseNumberList(text: string): number[] | undefined {
  const inside = /^\s*\[([^[\]]*)\]\s*$/.exec(text)?.[1];
  if (inside === undefined) return undefined;
  let list: unknown[];
  try {
    list = JSON.parse(text);
  } catch {
    list = inside.trim().split(SEPARATOR).map(parseDecimal);
  }
  return list.every((each) => typeof each === 'number') ? list : undefined;
}

/** As `parseNumberList`, and also the forms that are as often something else, such as `{1,2}` and `["1", "2"]`. */
export function parseAnyNumberList(text: string): number[] | undefined {
  const list = parseNumberList(text) ?? itemsOf(text)?.map((item) => parseDecimal(firstGroup(WRAPPED, item) ?? item));
  return list?.every((each) => each !== undefined) ? list : undefined;
}

export function isElidedList(text: string): boolean {
  const items = (text.includes('...') && itemsOf(text)) || [];
  return items.includes('...') && items.some((item) => parseDecimal(item) !== undefined);
}

function itemsOf(text: string): string[] | undefined {
  const trimmed = text.trim();
  return firstGroup(BRACKETS, firstGroup(CALL, trimmed) ?? trimmed)
    ?.trim()
    .split(SEPARATOR);
}

function firstGroup(pattern: RegExp, text: string): string | undefined {
  return pattern
    .exec(text)
    ?.slice(1)
    .find((group) => group !== undefined);
}
