// asc --enable simd
// The inner loops of PCA. Arguments of type usize are addresses, or sizes in bytes.
//
// Products are built in tiles of 4 × 8, which with their operands just fill the 16 vector registers of x64. They read
// "panels": 8 columns of a matrix, row after row, so that a tile walks through memory in order.

const PANEL_ROW: usize = 32;

/** Adds each column of `rows` rows to its float64 in `sums`, and gives the largest magnitude. */
export function sumColumns(matrix: usize, rows: usize, stride: usize, sums: usize): f32 {
  let peak = f32x4.splat(0);
  for (let row = matrix, end = matrix + rows * stride; row < end; row += stride) {
    for (let at: usize = 0; at < stride; at += 16) {
      const four = v128.load(row + at);
      peak = f32x4.pmax(peak, f32x4.abs(four));
      inline.always(addWidened(sums + 2 * at, four));
    }
  }
  return max(
    max(f32x4.extract_lane(peak, 0), f32x4.extract_lane(peak, 1)),
    max(f32x4.extract_lane(peak, 2), f32x4.extract_lane(peak, 3)),
  );
}

/** Lays out `matrix × scale − shift` as panels. */
export function packPanels(matrix: usize, rows: usize, stride: usize, scale: f32, shift: usize, panels: usize): void {
  const scales = f32x4.splat(scale);
  for (let column: usize = 0; column < stride; column += PANEL_ROW) {
    const low = v128.load(shift + column);
    const high = v128.load(shift + column, 16);
    for (let at = matrix + column, end = at + rows * stride; at < end; at += stride) {
      v128.store(panels, f32x4.sub(f32x4.mul(v128.load(at), scales), low));
      v128.store(panels, f32x4.sub(f32x4.mul(v128.load(at, 16), scales), high), 16);
      panels += PANEL_ROW;
    }
  }
}

/** Adds the lower triangle of XᵀX to `squares`: a block of 8 × 8 float64 for each pair of X's panels. */
export function addScatter(panels: usize, count: usize, rows: usize, squares: usize): void {
  const size = rows * PANEL_ROW;
  for (let left = panels, end = panels + count * size; left < end; left += size) {
    for (let right = panels; right <= left; right += size) {
      inline.always(tile<f64>(left, 4, PANEL_ROW, right, size, squares, 64));
      inline.always(tile<f64>(left + 16, 4, PANEL_ROW, right, size, squares + 256, 64));
      squares += 512;
    }
  }
}

/** Multiplies `rows` rows of `depth` numbers, where `rows` is a multiple of 4, by a matrix of `count` panels. */
export function multiply(matrix: usize, rows: usize, depth: usize, panels: usize, count: usize, product: usize): void {
  const size = depth * PANEL_ROW;
  const stride = count * PANEL_ROW;
  for (let panel: usize = 0; panel < count; panel++) {
    for (let row: usize = 0; row < rows; row += 4) {
      const to = product + row * stride + panel * PANEL_ROW;
      inline.always(tile<f32>(matrix + row * depth * 4, depth * 4, 4, panels + panel * size, size, to, stride));
    }
  }
}

/** Four lines of `left`, `gap` apart and read in steps of `step`, times a panel. Added as float64, or set as float32. */
function tile<Out>(left: usize, gap: usize, step: usize, panel: usize, size: usize, to: usize, stride: usize): void {
  let low0 = f32x4.splat(0);
  let high0 = low0;
  let low1 = low0;
  let high1 = low0;
  let low2 = low0;
  let high2 = low0;
  let low3 = low0;
  let high3 = low0;
  const end = panel + size;
  do {
    const low = v128.load(panel);
    const high = v128.load(panel, 16);
    let factor = v128.load32_splat(left);
    low0 = f32x4.add(low0, f32x4.mul(factor, low));
    high0 = f32x4.add(high0, f32x4.mul(factor, high));
    factor = sizeof<Out>() === 8 ? v128.load32_splat(left, 4) : v128.load32_splat(left + gap);
    low1 = f32x4.add(low1, f32x4.mul(factor, low));
    high1 = f32x4.add(high1, f32x4.mul(factor, high));
    factor = sizeof<Out>() === 8 ? v128.load32_splat(left, 8) : v128.load32_splat(left + 2 * gap);
    low2 = f32x4.add(low2, f32x4.mul(factor, low));
    high2 = f32x4.add(high2, f32x4.mul(factor, high));
    factor = sizeof<Out>() === 8 ? v128.load32_splat(left, 12) : v128.load32_splat(left + 3 * gap);
    low3 = f32x4.add(low3, f32x4.mul(factor, low));
    high3 = f32x4.add(high3, f32x4.mul(factor, high));
    left += step;
    panel += PANEL_ROW;
  } while (panel < end);
  inline.always(put<Out>(to, low0, high0));
  inline.always(put<Out>(to + stride, low1, high1));
  inline.always(put<Out>(to + 2 * stride, low2, high2));
  inline.always(put<Out>(to + 3 * stride, low3, high3));
}

function put<Out>(to: usize, low: v128, high: v128): void {
  if (sizeof<Out>() === 8) {
    inline.always(addWidened(to, low));
    inline.always(addWidened(to + 32, high));
  } else {
    v128.store(to, low);
    v128.store(to, high, 16);
  }
}

function addWidened(to: usize, four: v128): void {
  v128.store(to, f64x2.add(v128.load(to), f64x2.promote_low_f32x4(four)));
  v128.store(to, f64x2.add(v128.load(to, 16), f64x2.promote_low_f32x4(f64x2.shuffle(four, four, 1, 1))), 16);
}

// The rest works on float64 vectors, whose `size` is a multiple of 32 bytes.

/**
 * One row's part in two Householder steps, so that the matrix is read only once for each. It takes `uᵢw + wᵢu` from
 * the row, adds the row times `vᵢ` to `product`, and gives the row's dot product with `v`.
 */
export function reduceRow(
  row: usize,
  size: usize,
  u: usize,
  ui: f64,
  w: usize,
  wi: f64,
  v: usize,
  vi: f64,
  product: usize,
): f64 {
  const uis = f64x2.splat(ui);
  const wis = f64x2.splat(wi);
  const vis = f64x2.splat(vi);
  let dot = f64x2.splat(0);
  for (let at: usize = 0; at < size; at += 16) {
    const change = f64x2.add(f64x2.mul(uis, v128.load(w + at)), f64x2.mul(wis, v128.load(u + at)));
    const pair = f64x2.sub(v128.load(row + at), change);
    v128.store(row + at, pair);
    dot = f64x2.add(dot, f64x2.mul(pair, v128.load(v + at)));
    v128.store(product + at, f64x2.add(v128.load(product + at), f64x2.mul(pair, vis)));
  }
  return f64x2.extract_lane(dot, 0) + f64x2.extract_lane(dot, 1);
}

/** Takes `(u · x) u` from `x`, which for a `u` of length √2 reflects it. */
export function reflect(x: usize, u: usize, size: usize): void {
  let low = f64x2.splat(0);
  let high = low;
  for (let at: usize = 0; at < size; at += 32) {
    low = f64x2.add(low, f64x2.mul(v128.load(x + at), v128.load(u + at)));
    high = f64x2.add(high, f64x2.mul(v128.load(x + at, 16), v128.load(u + at, 16)));
  }
  const sum = f64x2.add(low, high);
  const dot = f64x2.splat(f64x2.extract_lane(sum, 0) + f64x2.extract_lane(sum, 1));
  for (let at: usize = 0; at < size; at += 32) {
    v128.store(x + at, f64x2.sub(v128.load(x + at), f64x2.mul(dot, v128.load(u + at))));
    v128.store(x + at, f64x2.sub(v128.load(x + at, 16), f64x2.mul(dot, v128.load(u + at, 16))), 16);
  }
}

/** Turns the row at `x` and the one after it: (x, y) becomes (cx + sy, cy − sx). */
export function rotate(x: usize, size: usize, cosine: f64, sine: f64): void {
  const cosines = f64x2.splat(cosine);
  const sines = f64x2.splat(sine);
  for (const end = x + size; x < end; x += 16) {
    const first = v128.load(x);
    const second = v128.load(x + size);
    v128.store(x, f64x2.add(f64x2.mul(cosines, first), f64x2.mul(sines, second)));
    v128.store(x + size, f64x2.sub(f64x2.mul(cosines, second), f64x2.mul(sines, first)));
  }
}
