const [WIDTH, LEFT, RIGHT, TOP, ROW] = [820, 300, 60, 64, 26];
const TICKS = [0.5, 1, 2, 5, 10, 20, 50, 100, 200];

/** An SVG of bars `{ label, value }`: how many times as fast we are. */
export function drawChart(bars) {
  const [low, high] = [TICKS[0], Math.max(TICKS.at(-1), ...bars.map(({ value }) => value))];
  const x = (value) => Math.round(LEFT + ((WIDTH - LEFT - RIGHT) * Math.log(value / low)) / Math.log(high / low));
  const bottom = TOP + bars.length * ROW;

  const ticks = TICKS.flatMap((tick) => [
    `<path d="M${x(tick)} ${TOP}V${bottom}" stroke="${tick === 1 ? '#555' : '#e3e3e3'}"/>`,
    `<text x="${x(tick)}" y="${bottom + 16}" text-anchor="middle" fill="#555">${tick}×</text>`,
  ]);
  const rows = bars.flatMap(({ label, value }, index) => {
    const y = TOP + index * ROW;
    const [start, length] = [Math.min(x(1), x(value)), Math.abs(x(value) - x(1))];
    return [
      `<text x="${LEFT - 10}" y="${y + 17}" text-anchor="end">${label}</text>`,
      `<rect x="${start}" y="${y + 5}" width="${length}" height="16" fill="${value >= 1 ? '#2a72c8' : '#e08a1e'}"/>`,
      `<text x="${Math.max(x(value), x(1)) + 7}" y="${y + 17}">${value.toFixed(value < 10 ? 2 : 0)}×</text>`,
    ];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 30}" font-family="sans-serif" font-size="13" role="img">`,
    '<title>How many times as fast as each peer</title>',
    '<rect width="100%" height="100%" fill="#fff"/>',
    '<text x="16" y="26" font-size="16" font-weight="bold">How many times as fast as each peer</text>',
    '<text x="16" y="46" fill="#555">Logarithmic scale. Where a bar is orange, the peer is faster.</text>',
    ...ticks,
    ...rows,
    '</svg>\n',
  ].join('\n');
}
