import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { CopyRows } from '../../../src/sources/postgres/copy-rows';
import { timeReader } from '../../../src/sources/postgres/times';
import { parsePostgresUrl } from '../../../src/sources/postgres/url';

const seeded = { seed: 7, numRuns: 200 };
const parse = (url) => parsePostgresUrl({ name: 'shop', url });

describe('a URL', () => {
  test.for([
    'postgres://app:p%40ss@db.example:6543/shop',
    'postgresql+psycopg://app:p%40ss@db.example:6543/shop',
    'jdbc:postgresql://db.example:6543/shop?user=app&password=p%40ss',
  ])('such as %s gives the login', (url) => {
    expect(parse(url)).toMatchObject({
      host: 'db.example',
      port: 6543,
      user: 'app',
      password: 'p@ss',
      database: 'shop',
    });
  });

  test.for([
    ['', 'prefer'],
    ['sslmode=require', 'require'],
    ['ssl=true', 'verify-full'],
    ['sslrootcert=system', 'verify-full'],
  ])('with "%s" has the TLS mode %s, as in libpq and JDBC', ([parameters, sslMode]) => {
    expect(parse(`postgres://app@db/shop?${parameters}`).sslMode).toBe(sslMode);
  });

  test.for(['sslmode=maybe', 'sslfactory=Trusting', 'gssencmode=require', 'sslmode=disable&channel_binding=require'])(
    'that asks for %s is refused without its password',
    (parameters) => {
      expect(() => parse(`postgres://app:hunter22@db/shop?${parameters}`)).toThrow(/^(?!.*hunter22).*"shop"/);
    },
  );
});

test('a timestamp is exact to the microsecond in any year', () => {
  const property = fc.property(fc.bigInt(-(63n * 10n ** 15n), 250n * 10n ** 15n), (micros) => {
    const bytes = Buffer.alloc(8);
    bytes.writeBigInt64BE(micros);
    const fraction = ((micros % 1_000_000n) + 1_000_000n) % 1_000_000n;
    const second = new Date(Date.UTC(2000, 0) + Number((micros - fraction) / 1000n)).toISOString().slice(0, -4);
    expect(timeReader(bytes, 'timestamp')(0)).toBe(`${second}${String(fraction).padStart(6, '0')}Z`);
  });
  fc.assert(property, seeded);
});

test("a COPY's rows are kept and other messages passed on, wherever the network cuts them", () => {
  const frame = (type, ...body) => {
    const bytes = Buffer.concat([Buffer.from(`${type}size`), ...body]);
    bytes.writeUInt32BE(bytes.length - 1, 1);
    return bytes;
  };
  const header = Buffer.from('PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0', 'latin1');
  const row = (value) => Buffer.of(0, 1, 0, 0, 0, 1, value);
  const [notice, done] = [frame('N', Buffer.from('note')), frame('c')];
  const stream = Buffer.concat([
    frame('d', header, row(7)),
    notice,
    frame('d', row(8)),
    frame('d', Buffer.of(255, 255)),
    done,
  ]);

  for (let size = 1; size <= stream.length; size++) {
    const [passed, values] = [[], []];
    const rows = new CopyRows((message) => passed.push(message));
    for (let at = 0; at < stream.length; at += size) {
      rows.receive(stream.subarray(at, at + size));
      rows.take(({ bytes, starts }) => values.push(...starts.map((start) => bytes[start + 6])));
    }
    expect([values, passed]).toEqual([
      [7, 8],
      [notice, done],
    ]);
  }
});
