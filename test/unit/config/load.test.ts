import { join } from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { loadConfig, readDocument } from '../../../src/config/load';
import { folderWith } from '../../support/folders';

afterEach(() => vi.unstubAllEnvs());

const saved = (content) => join(folderWith({ 'file.yaml': content }).path, 'file.yaml');
const withConnection = (connection) => saved(`staging: { connection: a }\nconnections:\n  a: ${connection}\n`);

describe('a configuration', () => {
  test('takes values from the environment as they are, whatever they hold', async () => {
    vi.stubEnv('SECRET', 'a: "b" #c\n$& ${SIZE}');
    vi.stubEnv('SIZE', '12');
    const path = withConnection(
      '{ type: openai, baseUrl: "x/${SIZE}/$${KEPT}", apiKey: ${SECRET}, batchSize: ${SIZE} } # ${UNSET}',
    );
    expect((await loadConfig(path)).connections.a).toEqual({
      type: 'openai',
      baseUrl: 'x/12/${KEPT}',
      apiKey: process.env.SECRET,
      batchSize: 12,
    });
  });

  test('names every variable that is missing', async () => {
    const path = withConnection('{ type: milvus, uri: "${UNSET_A}", token: "${UNSET_B}" }');
    await expect(loadConfig(path)).rejects.toThrow('needs UNSET_A, UNSET_B from the environment');
  });

  test('keeps a password that looks like a number as it was typed', async () => {
    const { connections } = await loadConfig(withConnection('{ type: milvus, uri: x, password: 007, tls: true }'));
    expect(connections.a).toMatchObject({ password: '007', tls: true });
  });

  test('finds folders and certificates beside the file', async () => {
    const clientKey = '-----BEGIN PRIVATE KEY-----';
    const path = withConnection(
      `{ type: directory, path: ./data }\n  b: { type: milvus, uri: x, tls: { caCert: ca.pem, clientKey: "${clientKey}" } }`,
    );
    expect((await loadConfig(path)).connections).toMatchObject({
      a: { path: join(path, '../data') },
      b: { tls: { caCert: join(path, '../ca.pem'), clientKey } },
    });
  });

  test.each([
    '{ type: milvus, uri: x, token: "hunter2 }',
    '{ type: milvus, uri: x, token: *hunter2 }',
    '{ type: milvus, uri: x, token: !hunter2 }',
    '{ type: milvus, uri: x, token: "\\qhunter2" }',
    '{ type: milvus, uri: x, token: [hunter2] }',
    '{ type: milvus, uri: x, token:hunter2 }',
    '{ type: milvus, uri: x, token: abc,hunter2 }',
    '{ type: milvus, uri: x, tls: hunter2 }',
    '\n    token: @hunter2',
    '\n    token: hunter2: x',
  ])('is refused by name, without quoting the secret in %j', async (connection) => {
    const path = withConnection(connection);
    const error = await loadConfig(path).catch((thrown) => thrown);
    expect(error).toMatchObject({ kind: 'BadInput', message: expect.stringContaining(path) });
    expect(error.stack).not.toContain('hunter2');
  });

  test('that is missing is named, with the remedy', async () => {
    await expect(loadConfig('absent.yaml')).rejects.toThrow('There is no file absent.yaml. Create it');
  });
});

describe('a job file', () => {
  test.each(['{"big": 9007199254740993, "small": -5, "float": 1.5}', 'big: 9007199254740993.0\nsmall: -5\nfloat: 1.5'])(
    'keeps the large integer of %j exact',
    async (text) => {
      expect(await readDocument(saved(text))).toEqual({ big: '9007199254740993', small: -5, float: 1.5 });
    },
  );

  const text = '{\r\n\t"name": "café ${X}"\r\n}\r\n';
  test.each([
    ['UTF-8 with a mark', Buffer.from(`\ufeff${text}`)],
    ['UTF-16', Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['big-endian UTF-16 without a mark', Buffer.from(text, 'utf16le').swap16()],
  ])('may be saved as %s', async (_, bytes) => {
    expect(await readDocument(saved(bytes))).toEqual({ name: 'café ${X}' });
  });

  test.each([
    [Buffer.from(text, 'latin1'), 'is not UTF-8 text at line 2. Save it as UTF-8.'],
    ['a:\n\tb: 1', 'line 2, column 1: it is indented with a tab'],
    ['a: 1\na: 2', 'line 2, column 1: a key is given twice'],
    ['a:\u00a01\nb: 2', 'line 1, column 1: it has a no-break space'],
    ['# nothing', 'is empty'],
    ['a: 1\n---\nb: 2', 'several documents'],
  ])('that cannot be read says where and why (%#)', async (content, message) => {
    await expect(readDocument(saved(content))).rejects.toThrow(message);
  });
});

describe('YAML', () => {
  test('keeps as text what a number would not give back', async () => {
    const job = 'source:\n  type: rows\n  rows: [{ id: 007, zip: 02134, phone: +4930, section: 1.10, n: 7 }]';
    const [row] = (await readDocument(saved(job))).source.rows;
    expect(row).toMatchObject({ id: '007', zip: '02134', phone: '+4930', n: 7 });
  });

  test('with a circular alias is refused in plain words', async () => {
    await expect(readDocument(saved('a: &a\n  b: *a'))).rejects.toThrow(/alias/);
  });

  test('of 10 MB is refused by its limit', async () => {
    await expect(readDocument(saved(`rows:\n${'  - { id: 1 }\n'.repeat(750_000)}`))).rejects.toThrow(/limit/);
  });

  test('whose password has a comma and no quotes is refused without that password', async () => {
    const config = 'connections:\n  m: {type: milvus, uri: localhost, password: first,second-half: b}';
    const { message } = await loadConfig(saved(config)).catch((error) => error);
    expect(message).toContain('line 2');
    expect(message).not.toMatch(/first|second-half/);
  });
});
