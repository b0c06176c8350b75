import { isUtf8 } from 'node:buffer';
import type { Data } from 'apache-arrow';
import { flatValues } from './batches';
import { viewAs } from './bytes';
import type { Column } from './columns';
import { whyNotJson } from './json';
import { valueReader } from './read';
import { unpackSparse } from './sparse';

type Limits = Pick<Column, 'type' | 'elementType' | 'maxLength' | 'maxCapacity'>;
/** Completes "The field …" for a value that Milvus would refuse. Asked only about rows that are not null. */
type Check = (row: number) => string | undefined;

/** The check of a column's values against what its field can hold; undefined where every value fits. */
export function valueCheck(column: Limits, data: Data): Check | undefined {
  switch (column.type) {
    case 'Float':
    case 'Double':
      return (row) => (Number.isFinite(data.values[row]) ? undefined : `holds ${data.values[row]}`);
    case 'VarChar':
      return textCheck(column, data);
    case 'JSON': {
      const check = textCheck(column, data);
      const read = valueReader(column, data);
      return (row) => check(row) ?? whyNotJson(read(row) as string);
    }
    case 'Array':
      return listCheck(column, data);
    case 'FloatVector':
      return finiteCheck(viewAs(Int32Array, flatValues(data)), data.stride, 'float32');
    case 'Float16Vector':
      return finiteCheck(flatValues<Uint16Array>(data), data.stride, 'float16');
    case 'BFloat16Vector':
      return finiteCheck(flatValues<Uint16Array>(data), data.stride, 'bfloat16');
    case 'SparseFloatVector': {
      const read = valueReader(column, data);
      return (row) => whyNotSparse(read(row) as Uint8Array);
    }
    default:
      return undefined;
  }
}

function textCheck({ maxLength = Number.POSITIVE_INFINITY }: Limits, data: Data): Check {
  const { values, valueOffsets, length } = data;
  const continues = (at: number) => (values[at] & 0xc0) === 0x80;
  const wholeIsUtf8 = isUtf8(values.subarray(valueOffsets[0], valueOffsets[length]));
  return (row) => {
    const start = valueOffsets[row];
    const end = valueOffsets[row + 1];
    if (end - start > maxLength) return `has ${end - start} bytes, over the limit of ${maxLength}`;
    const sure = wholeIsUtf8 && !continues(start) && !continues(end);
    return sure || isUtf8(values.subarray(start, end)) ? undefined : 'is not valid UTF-8';
  };
}

function listCheck({ elementType, maxLength, maxCapacity = Number.POSITIVE_INFINITY }: Limits, data: Data): Check {
  const { valueOffsets } = data;
  const child = data.children[0]!;
  const check = valueCheck({ type: elementType!, maxLength }, child);
  return (row) => {
    const start = valueOffsets[row];
    const end = valueOffsets[row + 1];
    if (end - start > maxCapacity) return `has ${end - start} elements, over the limit of ${maxCapacity}`;
    for (let at = start; at < end; at++) {
      if (!child.getValid(at)) return 'has a null element';
      const reason = check?.(at);
      if (reason) return `has an element that ${reason}`;
    }
    return undefined;
  };
}

/** NaN and the infinities are the values with every bit of the exponent set. */
const EXPONENT_BITS = { float32: 0x7f80_0000, float16: 0x7c00, bfloat16: 0x7f80 };

function finiteCheck(bits: Int32Array | Uint16Array, dim: number, format: keyof typeof EXPONENT_BITS): Check {
  const exponent = EXPONENT_BITS[format];
  return (row) => {
    const at = firstWithBits(bits, row * dim, (row + 1) * dim, exponent);
    return at < 0 ? undefined : `holds NaN or a number too large for ${format}, at position ${at - row * dim}`;
  };
}

/** A function of its own, since V8 runs this loop several times faster over arguments than inside a closure. */
function firstWithBits(words: Int32Array | Uint16Array, start: number, end: number, bits: number): number {
  for (let at = start; at < end; at++) if ((words[at]! & bits) === bits) return at;
  return -1;
}

function whyNotSparse(packed: Uint8Array): string | undefined {
  if (packed.length % 8 !== 0) return `has ${packed.length} bytes, which are not pairs of index and value`;
  let previous = -1;
  for (const [index, value] of unpackSparse(packed)) {
    if (index <= previous) return 'has an index twice or out of order';
    if (!Number.isFinite(value) || value < 0)
      return `holds ${value < 0 ? 'a negative number' : value}, but sparse values must be finite and not negative`;
    previous = index;
  }
  return undefined;
}
