import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { fromSparkOptions, parseSparkOptions } from '../../../src/config/from-spark';
import { parseConfig } from '../../../src/config/schema';
import { JobError } from '../../../src/job/errors';
import { sinkSchema } from '../../../src/job/sinks';

function convert(options) {
  const result = fromSparkOptions(options);
  parseConfig({ staging: { connection: 'bucket' }, connections: result.connections });
  sinkSchema.parse(result.sink);
  return result;
}

describe('fromSparkOptions', () => {
  test("no options give the connector's defaults, with Milvus's real first password", () => {
    expect(convert({})).toEqual({
      connections: {
        milvus: {
          ...{ type: 'milvus', uri: 'localhost:19530', username: 'root', password: 'Milvus' },
          ...{ database: 'default', storage: 'bucket', rootPath: 'files' },
        },
        bucket: {
          ...{ type: 's3', endpoint: 'http://localhost:9000', bucket: 'a-bucket' },
          ...{ accessKey: 'minioadmin', secretKey: 'minioadmin' },
        },
      },
      sink: { type: 'milvus', connection: 'milvus', collection: 'hello_milvus' },
      warnings: [],
    });
  });

  test("keys count in any case and after spark-submit's prefix, and values in any type", () => {
    const { connections, sink, warnings } = convert({
      'MILVUS.HOST': 'db',
      'spark.milvus.port': 19_531,
      'milvus.database.name': 'shop',
      'milvus.collection.name': 'products',
      'milvus.partition.name': 'spring',
      'milvus.collection.primarykeyfield': 'sku',
      'milvus.collection.vectorField': 'vec',
      'milvus.collection.VECTORDIM': '128',
      'milvus.collection.autoID': 'TRUE',
      'milvus.storage.usessl': true,
    });
    expect(connections).toMatchObject({
      milvus: { uri: 'db:19531', database: 'shop' },
      bucket: { endpoint: 'https://localhost:9000' },
    });
    expect(sink).toMatchObject({ collection: 'products', partition: 'spring', primaryKey: 'sku', autoId: true });
    expect(sink.schema).toEqual({ vec: { type: 'FloatVector', dim: 128 } });
    expect(warnings).toEqual([]);
  });

  test.each([{}, { 'milvus.uri': 'http://db:19530' }, { 'milvus.uri': 'https://in01-a.zillizcloud.example' }])(
    'with %j no secret is copied, and each variable to set is named',
    (server) => {
      const keys = ['password', 'token', 'storage.user', 'storage.password', 'pasword'].map((key) => `milvus.${key}`);
      const secrets = Object.fromEntries([...keys, 'zillizcloud.apiKey', 'other'].map((key) => [key, 'hush']));
      const tls = {
        'milvus.secure': true,
        'milvus.secure.clientCert': 'a.pem',
        'milvus.secure.clientKey': '-----BEGIN hush',
      };
      const result = convert({ ...server, ...secrets, ...tls });

      expect(JSON.stringify(result)).not.toContain('hush');
      const variables = JSON.stringify(result.connections).match(/(?<=\$\{)\w+/g);
      expect(variables.length).toBeGreaterThanOrEqual(4);
      for (const variable of variables) expect(result.warnings.join()).toContain(`variable ${variable} `);
    },
  );

  test('a Zilliz URI gives a zilliz connection, which imports only from a bucket that was named', () => {
    const uri = 'https://in01-a.aws-us-west-2.vectordb.zillizcloud.com:19535';
    const cloud = {
      'milvus.uri': uri,
      'milvus.token': 't',
      'zillizcloud.apiKey': 'k',
      'zillizcloud.instanceID': 'in01-a',
    };
    const wanted = { type: 'zilliz', uri, token: '${MILVUS_TOKEN}', apiKey: '${ZILLIZ_API_KEY}', clusterId: 'in01-a' };

    expect(convert(cloud).connections.milvus).toEqual(wanted);
    expect(convert({ ...cloud, 'milvus.storage.endpoint': 's3.us-west-2.amazonaws.com' }).connections).toMatchObject({
      milvus: { ...wanted, storage: 'bucket' },
      bucket: { region: 'us-west-2' },
    });
  });

  test.each([
    [{}, true],
    [{ serverPemPath: 'server.pem' }, { caCert: 'server.pem', serverName: 'localhost' }],
    [
      { caCert: 'ca.pem', clientCert: 'me.pem', clientKey: 'me.key', serverName: 'db' },
      { caCert: 'ca.pem', clientCert: 'me.pem', clientKey: 'me.key', serverName: 'db' },
    ],
  ])('milvus.secure with %j gives the tls %j', (files, tls) => {
    const options = Object.entries(files).map(([key, value]) => [`milvus.secure.${key}`, value]);
    expect(convert({ 'milvus.secure': true, ...Object.fromEntries(options) }).connections.milvus.tls).toEqual(tls);
  });

  test.each([
    [{ 'milvus.colection.name': 'a' }, 'Did you mean "milvus.collection.name"?'],
    [{ 'milvus.collection.name': '' }, 'is empty, so its default is used'],
    [{ 'spark.master': 'local' }, 'left out: spark.master'],
    [{ 'milvus.insertMaxBatchSize': 200 }, 'sized in bytes'],
    [{ 'milvus.uri': 'http://db:19530', 'milvus.host': 'other' }, 'milvus.host was left out'],
    [{ 'milvus.secure.caCert': 'ca.pem' }, 'milvus.secure.caCert was left out'],
    [{ 'milvus.host': 'a', 'milvus.HOST': 'b' }, 'given twice'],
    [{ 'milvus.collection.vectorField': 'vec' }, 'default of 32 dimensions'],
  ])('%j is warned of', (options, warning) => {
    expect(convert(options).warnings).toEqual([expect.stringContaining(warning)]);
  });

  test.each([
    [{ 'milvus.port': '19,530' }, 'milvus.port must be a whole number'],
    [{ 'milvus.secure': 'yes' }, 'must be true or false'],
    [{ 'milvus.secure': true, 'milvus.secure.clientCert': 'me.pem' }, 'needs both'],
    [{ 'milvus.uri': 'http://root:hush@db:19530' }, 'holds a login'],
  ])('%j is refused', (options, message) => expect(() => convert(options)).toThrow(message));
});

describe('parseSparkOptions', () => {
  test.each([
    ['properties', '# Shop\r\nmilvus.host = db\r\n\r\n! old\r\nmilvus.collection.name=007  \r\n'],
    ['spark-defaults.conf', '\uFEFFmilvus.host\t db\nmilvus.collection.name   0\\\n  07'],
    ['JSON', '{\n\t"milvus.host": "db",\n\t"milvus.collection.name": "007"\n}'],
    ['YAML', '---\nmilvus.host: "db" # Shop\nmilvus.collection.name: 007'],
    ['pasted JSON', '```json\n// Shop\n{ "milvus.host": "db", "milvus.collection.name": "007" }\n```'],
    ['nested YAML', 'milvus:\n  host: db\n  collection: { name: 007 }'],
  ])('reads %s', (_, text) => {
    expect(parseSparkOptions(text)).toEqual({ 'milvus.host': 'db', 'milvus.collection.name': '007' });
  });

  test("undoes Java's escapes, and keeps a Windows path", () => {
    expect(parseSparkOptions('a=http\\://caf\\u00e9\nb=C:\\certs\\new.pem\nc=')).toEqual({
      a: 'http://café',
      b: 'C:\\certs\\new.pem',
      c: '',
    });
  });

  test('any options written as JSON or YAML come back', () => {
    const options = fc.dictionary(fc.stringMatching(/^milvus\.[a-z.]{1,9}$/), fc.string({ maxLength: 30 }), {
      minKeys: 1,
    });
    fc.assert(
      fc.property(options, fc.constantFrom(JSON.stringify, stringify), (given, write) => {
        expect(parseSparkOptions(write(given))).toEqual(given);
      }),
      { seed: 1 },
    );
  });

  test('any text is read or refused with our own error', () => {
    const pieces = fc.constantFrom(
      'a',
      'milvus.port',
      ':',
      ' ',
      '=',
      '\n',
      '\\',
      '{',
      '}',
      '[',
      '"',
      '*x',
      '&x',
      '#',
      '---',
    );
    fc.assert(
      fc.property(fc.array(pieces, { maxLength: 14 }), (parts) => {
        try {
          expect(Object.values(parseSparkOptions(parts.join(''))).every((value) => typeof value === 'string')).toBe(
            true,
          );
        } catch (error) {
          expect(error).toBeInstanceOf(JobError);
        }
      }),
      { seed: 1, numRuns: 500 },
    );
  });

  test.each([
    ['{"milvus.host": "db",\n"milvus.password": "hush', /^Line 2 .* not valid JSON or YAML/],
    ['milvus.host=db\n.option("milvus.password", "hush")', /^Line 2 .* not of the form/],
    ['milvus.password: [hush]', /"milvus.password" is a list/],
    ['# hush', /is empty/],
  ])('%j is refused without being quoted', (text, message) => {
    expect(() => parseSparkOptions(text)).toThrow(message);
    expect(() => parseSparkOptions(text)).not.toThrow('hush');
  });
});
