import { type Document, isPair, isScalar, type Node, type Pair, type Scalar, visit } from 'yaml';
import { losesDigits } from '../data/numbers';

/** The keys under which a job holds data, and not settings. */
const DATA_KEYS = ['rows', 'value', 'default'];
/** The keys whose values can only be text, though YAML takes `NULL` for null and `2024` for a number. */
const TEXT_KEYS = ['nulls', 'header'];
/** What YAML takes for an integer, and people mean as a code: 007, 0x1F, +4930. */
const CODE = /^(-?0\d+|0[xo]\w+|\+\d{4,})$/;

/** Keeps as text each scalar of a job that a number would change. */
export function keepLiterals(document: Document): void {
  visit(document, {
    Scalar(position, node, ancestors) {
      if (position === 'key' || typeof node.value === 'string') return;
      const keys = ancestors.filter((each) => isPair(each)).map(({ key }) => (isScalar(key) ? String(key.value) : ''));
      const isListed = typeof position === 'number' && !keys.includes('rows') && TEXT_KEYS.includes(keys.at(-1)!);
      const isText = isListed || isMeantAsText(document, node, keys, ancestors.at(-1) as Node | Pair);
      node.value = isText ? node.source : exactValue(node);
    },
  });
}

function isMeantAsText(document: Document, { value, source = '' }: Scalar, keys: string[], parent: Node | Pair) {
  if (typeof value !== 'number' && typeof value !== 'bigint') return false;
  if (!keys.some((key) => DATA_KEYS.includes(key))) return false;
  const isCell = keys.at(-2) === 'rows' && isPair(parent);
  if (!isCell) return CODE.test(source);
  const isTextField = document.getIn(['sink', 'schema', keys.at(-1), 'type']) === 'VarChar';
  return isTextField || CODE.test(source) || (/\.\d*[1-9]/.test(source) && losesDigits(source));
}

/** An integer beyond 2^53 becomes a string. */
function exactValue({ value, source = '' }: Scalar): unknown {
  const isWhole = typeof value === 'number' && /^-?\d+\.0+$/.test(source);
  if (typeof value !== 'bigint' && !isWhole) return value;
  const digits = isWhole ? source.split('.')[0]! : String(value);
  return Number.isSafeInteger(Number(digits)) ? Number(digits) : digits;
}
