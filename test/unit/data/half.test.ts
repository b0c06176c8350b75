import { expect, test } from 'vitest';
import { floatsToHalves, halvesToFloats } from '../../../src/data/half';

test.each([
  [
    'Float16Vector',
    [1, -2, 65_504, 2 ** -24, Number.POSITIVE_INFINITY, Number.NaN],
    [0x3c00, 0xc000, 0x7bff, 1, 0x7c00, 0x7e00],
  ],
  ['BFloat16Vector', [1, -2, 2 ** 127, Number.NEGATIVE_INFINITY, Number.NaN], [0x3f80, 0xc000, 0x7f00, 0xff80, 0x7fc0]],
])('%s has the bits that its standard gives', (type, floats, bits) => {
  expect([...floatsToHalves(type, floats)]).toEqual(bits);
  expect([...halvesToFloats(type, Uint16Array.from(bits))]).toEqual(floats);
});

test.each([
  ['Float16Vector', 0x7c00],
  ['BFloat16Vector', 0x7f80],
])(
  'every finite %s value comes back, and what lies between two goes to the nearer, or else the even',
  (type, count) => {
    const floats = halvesToFloats(
      type,
      Uint16Array.from({ length: count }, (_, bits) => bits),
    );
    const wrong = [];
    for (let bits = 0; bits + 1 < count; bits++) {
      const between = (share) => floats[bits] + share * (floats[bits + 1] - floats[bits]);
      const found = floatsToHalves(type, [0, 0.49, 0.5, 0.51].map(between));
      if (found.join() !== [bits, bits, bits + (bits & 1), bits + 1].join()) wrong.push(bits);
    }
    expect(wrong).toEqual([]);
  },
);
