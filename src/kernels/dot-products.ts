import { PANEL, roundUp, workspace } from './algebra';

/** This many rows stay in the second-level cache while every panel passes by. */
const BLOCK_ROWS = 64;

/** For each vector of `left`, its dot products with every vector of `right`. */
export function dotProducts(left: Float32Array, right: Float32Array, dim: number): Float32Array {
  const rows = left.length / dim;
  const columns = right.length / dim;
  const width = roundUp(columns, PANEL);
  const { kernel, panels, block, product } = workspace({
    float32: { panels: width * dim, block: BLOCK_ROWS * dim, product: BLOCK_ROWS * width },
  });
  for (let column = 0; column < columns; column++) {
    const start = (column - (column % PANEL)) * dim + (column % PANEL);
    for (let at = 0; at < dim; at++) panels[start + at * PANEL] = right[column * dim + at]!;
  }

  const result = new Float32Array(rows * columns);
  for (let first = 0; first < rows; first += BLOCK_ROWS) {
    const count = Math.min(BLOCK_ROWS, rows - first);
    block.set(left.subarray(first * dim, (first + count) * dim));
    kernel.multiply(block.byteOffset, roundUp(count, 4), dim, panels.byteOffset, width / PANEL, product.byteOffset);
    for (let row = 0; row < count; row++) {
      result.set(product.subarray(row * width, row * width + columns), (first + row) * columns);
    }
  }
  return result;
}
