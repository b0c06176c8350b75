import * as arrow from 'apache-arrow';
import { decimalWords, Mismatch, nulls } from './conform';

const { isBinary, isBool, isDate, isDecimal, isFloat, isInt, isTimestamp, isUtf8 } = arrow.DataType;

const DECIMAL = /^([+-]?\d+)(?:\.(\d*))?(?:e([+-]?\d{1,2}))?$/i;
const TIME = /^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d:\d\d)(?:\.(\d+))?(Z|[+-]\d\d:\d\d)?)?$/;
const MILLISECONDS_IN_A_DAY = 86_400_000;

/** A partition value, which the log holds as text, as a column of one row. */
export function partitionValue(text: string | null | undefined, type: arrow.DataType): arrow.Data {
  if (!text) return nulls(1);
  const data = parse(text, type);
  if (data) return data;
  throw new Mismatch(`has the partition value "${text}" where the table has ${type}`);
}

export function lacksZone(text: string | null | undefined): boolean {
  return Boolean(text) && !TIME.exec(text!)?.[4];
}

function parse(text: string, type: arrow.DataType): arrow.Data | false {
  const of = (value: unknown) => arrow.vectorFromArray([value], type).data[0]!;
  const raw = (data: ArrayBufferView) => arrow.makeData({ type, length: 1, data } as never);

  if (isUtf8(type)) return of(text);
  if (isBinary(type)) return of(Buffer.from(text));
  if (isBool(type)) return /^(true|false)$/i.test(text) && of(text.toLowerCase() === 'true');
  if (isFloat(type)) {
    const value = Number(text.replace(/inf$/i, 'Infinity'));
    return (!Number.isNaN(value) || text === 'NaN') && of(value);
  }
  if (isInt(type)) {
    const fits = /^[+-]?\d+$/.test(text) && BigInt.asIntN(type.bitWidth, BigInt(text)) === BigInt(text);
    return fits && of(type.bitWidth === 64 ? BigInt(text) : Number(text));
  }
  if (isDecimal(type)) {
    const [, whole, fraction = '', exponent = 0] = DECIMAL.exec(text) ?? [];
    const zeros = type.scale + Number(exponent) - fraction.length;
    return (
      whole !== undefined && zeros >= 0 && raw(decimalWords(1, () => BigInt(whole + fraction + '0'.repeat(zeros))))
    );
  }

  const [, day, time = '00:00:00', fraction = '', zone = 'Z'] = TIME.exec(text) ?? [];
  const ms = Date.parse(`${day}T${time}${zone}`);
  if (Number.isNaN(ms)) return false;
  if (isDate(type)) return raw(Int32Array.of(Math.floor(ms / MILLISECONDS_IN_A_DAY)));
  return isTimestamp(type) && raw(BigInt64Array.of(BigInt(ms) * 1000n + BigInt(fraction.padEnd(6, '0').slice(0, 6))));
}
