import fc from 'fast-check';
import { expect, test } from 'vitest';
import { JobError, TransientError } from '../../../src/job/errors';
import { sortError } from '../../../src/sources/mysql/errors';
import { parseMysqlUrl } from '../../../src/sources/mysql/url';

const parse = (url: string) => parseMysqlUrl({ name: 'shop', url });

test.each([
  ['mysql://db.test', { host: 'db.test', port: 3306, user: undefined, database: undefined, sslMode: 'PREFERRED' }],
  ['mysql://app:p%40ss@[::1]:3307/my%20shop', { host: '::1', port: 3307, password: 'p@ss', database: 'my shop' }],
  ['mysql://app:1?a/b@c#%@db.test/shop', { host: 'db.test', user: 'app', password: '1?a/b@c#%' }],
  ['jdbc:mysql://db.test/shop?user=app@corp&password=a@b=c', { user: 'app@corp', password: 'a@b=c', database: 'shop' }],
  ['jdbc:mariadb://db.test?connectTimeout=250&socketTimeout=0', { connectTimeoutMs: 250, socketTimeoutMs: 0 }],
  ['mysql://db.test?serverTimezone=Asia/Tokyo&useUnicode=true', { timeZone: 'Asia/Tokyo', warnings: [] }],
  ['mysql://db.test?cachePrepStmts=true', { warnings: [expect.stringContaining('`cachePrepStmts`')] }],
])('%s is understood', (url, settings) => {
  expect(parse(url)).toMatchObject(settings);
});

test.each([
  ['sslMode=VERIFY_IDENTITY&useSSL=false', 'VERIFY_IDENTITY'],
  ['ssl-mode=required', 'REQUIRED'],
  ['sslMode=verify-full', 'VERIFY_IDENTITY'],
  ['useSSL=false', 'DISABLED'],
  ['useSSL=true', 'REQUIRED'],
  ['requireSSL=true&verifyServerCertificate=true', 'VERIFY_CA'],
  ['ssl={"rejectUnauthorized":true}', 'VERIFY_IDENTITY'],
])('%s means %s', (query, sslMode) => {
  expect(parse(`jdbc:mysql://db.test/shop?${query}`).sslMode).toBe(sslMode);
});

test.each([
  ['postgres://app:secret@db.test', /not of the form/],
  ['mysql://app:secret@db.test:99999', /not of the form/],
  ['mysql://app:secret?a=b@db.test', /not of the form/],
  ['mysql://app:secret@a.test,b.test/shop', /several hosts/],
  ['mysql://db.test?sslMode=secret', /one of: DISABLED, PREFERRED, REQUIRED/],
  ['mysql://db.test?trustCertificateKeyStorePassword=secret', /not supported.*PEM/],
  ['mysql://db.test?sslCa=/no/such/secret.pem', /cannot read/],
])('%s is refused without being repeated', (url, message) => {
  expect(() => parse(url)).toThrow(message);
  expect(() => parse(url)).not.toThrow(/secret/);
});

test('any escaped login comes back as it was', () => {
  const text = fc.string({ unit: 'grapheme', minLength: 1 });
  const roundTrip = fc.property(text, text, text, (user, password, database) => {
    const [u, p, d] = [user, password, database].map(encodeURIComponent);
    expect(parse(`mysql://${u}:${p}@db.test/${d}?useSSL=true`)).toMatchObject({ user, password, database });
  });
  fc.assert(roundTrip, { seed: 1 });
});

test('any text is either understood or refused as bad input', () => {
  const pieces = fc.array(fc.constantFrom(...'a1:@/?=&%[],', 'sslMode', 'ssl'), { maxLength: 12 });
  const neverCrashes = fc.property(pieces, (rest) => {
    try {
      expect(parse(`mysql://${rest.join('')}`).host).not.toBe('');
    } catch (error) {
      expect(error).toBeInstanceOf(JobError);
    }
  });
  fc.assert(neverCrashes, { seed: 1, numRuns: 500 });
});

test('an unknown host name stops a job, unless the worker has reached that server before', () => {
  const unknown = Object.assign(new Error('getaddrinfo ENOTFOUND db'), { code: 'ENOTFOUND', errno: -3008 });
  expect(sortError(unknown, parse('mysql://db/shop'), false)).toBeInstanceOf(JobError);
  expect(sortError(unknown, parse('mysql://db/shop'), true)).toBeInstanceOf(TransientError);
});

test.each([
  [2013, 'Lost connection to MySQL server during query'],
  [9001, 'Max connect timeout reached while reaching hostgroup 0 after 10000ms'],
])("ProxySQL's error %i during a failover is retried", (errno, message) => {
  expect(sortError(Object.assign(new Error(message), { errno }), parse('mysql://db/shop'))).toBeInstanceOf(
    TransientError,
  );
});

test('TiDB is refused by name', () => {
  const message =
    'function READ ONLY has only noop implementation in tidb now, use tidb_enable_noop_functions to enable these functions';
  const error = sortError(Object.assign(new Error(message), { errno: 1235 }), parse('mysql://db/shop'));
  expect(error).toMatchObject({ kind: 'Refused', message: expect.stringContaining('is TiDB') });
});
