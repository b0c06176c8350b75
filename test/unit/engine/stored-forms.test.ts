import fc from 'fast-check';
import { expect, test } from 'vitest';
import { inPages } from '../../../src/data/keys';
import { packBundle, unpackBundle } from '../../../src/formats/bundle';
import { bucketOf, KeyTable } from '../../../src/formats/key-table';

const seeded = { seed: 7, numRuns: 100 };
const FORMAT = { kind: 'sample', version: 2 };
const sections = fc.array(fc.uint8Array({ maxLength: 40 }), { maxLength: 4 });
const plain = ({ meta, sections }) => ({ meta, sections: sections.map((section) => [...section]) });

test('a bundle gives back what was packed, wherever it lies in memory', () => {
  const property = fc.property(fc.string({ unit: 'binary' }), sections, fc.nat(7), (meta, parts, shift) => {
    const shifted = Buffer.concat([Buffer.alloc(shift), packBundle(FORMAT, meta, parts)]).subarray(shift);
    const bundle = unpackBundle(FORMAT, shifted);
    expect(plain(bundle)).toEqual(plain({ meta, sections: parts }));
    expect(bundle.sections.filter((section) => section.length > 0 && section.byteOffset % 8 > 0)).toEqual([]);
  });
  fc.assert(property, seeded);
});

test('a bundle that is cut short or has a bit flipped is named as damaged, and never misread', () => {
  const packed = { meta: { rows: 1234 }, sections: [Uint8Array.of(1, 2, 3), new Uint8Array(16).fill(9)] };
  const file = packBundle(FORMAT, packed.meta, packed.sections);
  for (let at = 0; at < file.length; at++) {
    expect(() => unpackBundle(FORMAT, file.subarray(0, at), 'the-file')).toThrow('the-file is damaged');
    let read: unknown;
    try {
      read = unpackBundle(FORMAT, Uint8Array.from(file).with(at, file[at] ^ 1), 'the-file');
    } catch (error) {
      expect(error.message).toContain('the-file is damaged');
      continue;
    }
    // Only padding may change unnoticed.
    expect(plain(read)).toEqual(plain(packed));
  }
});

test('a bundle of a later version is refused with the remedy', () => {
  const file = packBundle({ ...FORMAT, version: 3 }, null);
  expect(() => unpackBundle(FORMAT, file)).toThrow('format version 3, and this worker reads up to 2. Upgrade');
});

test('a key table keeps any keys and all 64 bits of their values', () => {
  const value = fc.bigInt(0n, 2n ** 64n - 1n);
  const property = fc.property(fc.array(fc.tuple(fc.string({ unit: 'binary' }), value, value)), (entries) => {
    const table = new KeyTable(['a', 'b']);
    for (const entry of entries) table.add(...entry);
    const read = KeyTable.decode(['a', 'b'], table.encode());
    expect(read.keys.map((key, row) => [key, read.get(row, 'a'), read.get(row, 'b')])).toEqual(entries);
  });
  fc.assert(property, seeded);
});

test('buckets are even, and each lies within one of half as many', () => {
  const keys = Array.from({ length: 16_000 }, (_, at) => String(at * 1024));
  const sizes = Array(16).fill(0);
  for (const key of keys) sizes[bucketOf(key, 16)]++;
  expect(Math.max(...sizes)).toBeLessThan(1150);
  expect(keys.filter((key) => bucketOf(key, 16) % 8 !== bucketOf(key, 8))).toEqual([]);
});

test('pages hold every key once, and stay small when keys are long', () => {
  const keys = Array.from({ length: 50 }, (_, at) => String(at).padEnd(60_000, 'x'));
  expect([...inPages(keys, 1000)].flat()).toEqual(keys);
  expect([...inPages(keys, 1000)].map((page) => page.length)).toEqual([9, 9, 9, 9, 9, 5]);
  expect([...inPages(['a', 'b', 'c'], 2)]).toEqual([['a', 'b'], ['c']]);
});
