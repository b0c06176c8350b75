const UNIT = `[A-Z]{0,2}\\p{Sc}|%|kr\\.?|zł|Kč|${Intl.supportedValuesOf('currency').join('|')}`;
const AMOUNT = new RegExp(`^(-?)((?:${UNIT})\\s?)?(-?)(\\d(?:[\\d.,'\\s]{0,40}\\d)?)(\\s?(?:${UNIT}))?$`, 'u');
const NUMBERS = {
  '.': /^(\d+|[1-9]\d{0,2}(?:[,'\s]\d\d)*(?:[,'\s]\d{3})+)(?:\.(\d+))?$/,
  ',': /^(\d+|[1-9]\d{0,2}(?:[.'\s]\d{3})+)(?:,(\d+))?$/,
};

export type DecimalMark = keyof typeof NUMBERS;

/** A number as people write it: `$1,299.00`, `19,99 €`, `15%`. */
export interface Amount {
  /** The currency or percent sign with its space, as it stands before and after the number. */
  before: string;
  after: string;
  /** Its plain decimal under each mark that it can be read with. `1,299` has two. */
  readings: Partial<Record<DecimalMark, string>>;
}

export function parseAmount(text: string): Amount | undefined {
  const [, sign, before = '', innerSign, digits, after = ''] = AMOUNT.exec(text.trim()) ?? [];
  if (!digits) return undefined;
  const readings: Amount['readings'] = {};
  for (const mark of ['.', ','] as const) {
    const [, whole, fraction = '0'] = NUMBERS[mark].exec(digits) ?? [];
    if (whole) readings[mark] = `${sign || innerSign}${BigInt(whole.replace(/\D/g, ''))}.${fraction}`;
  }
  return readings['.'] || readings[','] ? { before, after, readings } : undefined;
}

export function unitOf({ before, after }: Amount): string {
  return (before + after).trim();
}

/** The one mark that an amount can be read with. */
export function markOf({ readings }: Amount): DecimalMark | undefined {
  if (readings['.'] && readings[',']) return undefined;
  return readings['.'] ? '.' : ',';
}

/** Undefined where the amount cannot be read with `mark`, or without a mark has two readings. */
export function decimalOf(amount: Amount, mark = markOf(amount)): string | undefined {
  const { readings } = amount;
  if (mark) return readings[mark];
  return readings['.'] === readings[','] ? readings['.'] : undefined;
}

/** A plain decimal, written as `model` is and so that its decimal mark is beyond doubt. */
export function writeLike(model: Amount, decimal: string, mark = markOf(model) ?? '.'): string {
  const [whole, fraction = ''] = decimal.split('.');
  return `${model.before}${whole}${mark}${fraction.padEnd(fraction.length === 3 ? 4 : 2, '0')}${model.after}`;
}
