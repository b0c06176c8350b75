import type { Data } from 'apache-arrow';
import { flatValues } from './batches';
import type { Layout } from './build';
import { asBuffer } from './bytes';

/**
 * Reads a column's values as they are stored: a boolean, a number, a bigint for 64 bits, a string for VarChar and JSON,
 * bytes for Bytes and a sparse vector, a typed array for a dense vector (half floats as bits), a list for an Array,
 * or null. Typed arrays are views, not copies.
 */
export function valueReader(column: Layout, data: Data): (row: number) => unknown {
  const read = presentReader(column, data);
  return data.nullCount === 0 ? read : (row) => (data.getValid(row) ? read(row) : null);
}

function presentReader(column: Layout, data: Data): (row: number) => unknown {
  const { values, valueOffsets, offset, stride } = data;
  switch (column.type) {
    case 'Bool':
      return (row) => ((values[(offset + row) >> 3] >> ((offset + row) & 7)) & 1) === 1;
    case 'VarChar':
    case 'JSON': {
      // Arrow's own reader would drop a leading byte-order mark.
      const bytes = asBuffer(values);
      return (row) => bytes.toString('utf8', valueOffsets[row], valueOffsets[row + 1]);
    }
    case 'Bytes':
    case 'SparseFloatVector':
      return (row) => values.subarray(valueOffsets[row], valueOffsets[row + 1]);
    case 'Array': {
      const child = data.children[0]!;
      if (child.nullCount === 0 && column.elementType !== 'Bool' && column.elementType !== 'VarChar') {
        return (row) => child.values.subarray(valueOffsets[row], valueOffsets[row + 1]);
      }
      const element = valueReader({ type: column.elementType! }, child);
      return (row) => {
        const list: unknown[] = [];
        for (let at = valueOffsets[row]; at < valueOffsets[row + 1]; at++) list.push(element(at));
        return list;
      };
    }
    case 'FloatVector':
    case 'Float16Vector':
    case 'BFloat16Vector':
    case 'Int8Vector':
    case 'BinaryVector': {
      const flat = flatValues(data);
      return (row) => flat.subarray(row * stride, (row + 1) * stride);
    }
    default:
      return (row) => values[row];
  }
}
