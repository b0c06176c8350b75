const Z85 = '0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#';

const uint16 = (...values) => Buffer.from(Uint16Array.from(values).buffer);
const uint32 = (...values) => Buffer.from(Uint32Array.from(values).buffer);

/** Rising row numbers below 2^32 as Delta's array of Roaring bitmaps. With `asRuns`, every other container holds runs. */
export function encodeRoaring(rows: number[], asRuns = false) {
  const keys = [...new Set(rows.map((row) => row >>> 16))];
  const lows = keys.map((key) => rows.filter((row) => row >>> 16 === key).map((row) => row & 0xffff));
  const hasRuns = asRuns && keys.length > 0;
  const bodies = lows.map((members, index) =>
    hasRuns && index % 2 === 0 ? runs(members) : members.length > 4096 ? bitset(members) : uint16(...members),
  );
  const head = Buffer.concat([
    hasRuns ? uint16(12347, keys.length - 1) : uint32(12346, keys.length),
    Buffer.alloc(hasRuns ? Math.ceil(keys.length / 8) : 0, 0b01010101),
    uint16(...keys.flatMap((key, index) => [key, lows[index].length - 1])),
  ]);
  const offsets = bodies.map(
    (_, index) => head.length + 4 * keys.length + Buffer.concat(bodies.slice(0, index)).length,
  );
  return Buffer.concat([
    uint32(1681511377, 1, 0, 0),
    head,
    uint32(...(!hasRuns || keys.length >= 4 ? offsets : [])),
    ...bodies,
  ]);
}

function runs(members) {
  const found = [];
  for (const member of members) {
    if (found.length > 0 && found.at(-1)[0] + found.at(-1)[1] + 1 === member) found.at(-1)[1]++;
    else found.push([member, 0]);
  }
  return uint16(found.length, ...found.flat());
}

function bitset(members) {
  const bits = Buffer.alloc(8192);
  for (const member of members) bits[member >> 3] |= 1 << (member & 7);
  return bits;
}

/** The descriptor of a deletion vector that lies in the log itself. */
export function inlineVector(rows: number[]) {
  const bitmap = encodeRoaring(rows);
  const padded = Buffer.concat([bitmap], Math.ceil(bitmap.length / 4) * 4);
  let text = '';
  for (let at = 0; at < padded.length; at += 4) {
    for (const power of [4, 3, 2, 1, 0]) text += Z85[Math.floor(padded.readUInt32BE(at) / 85 ** power) % 85];
  }
  return { storageType: 'i', pathOrInlineDv: text, sizeInBytes: bitmap.length, cardinality: rows.length };
}
