import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, resolve } from 'node:path';
import { type Document, isScalar, LineCounter, parseAllDocuments, visit } from 'yaml';
import { FileDecoder, lineBreaksIn } from '../data/text';
import { JobError, messageOf } from '../job/errors';
import { type ConfigSpec, parseConfig } from './schema';

export const DEFAULT_PATH = 'temporal-milvus.yaml';
/** `${NAME}`, or `$${NAME}` for that text itself. */
const VARIABLE = /\$(\$?)\{([A-Za-z_]\w*)\}/g;
/** The only settings that are not text. */
const TYPED_KEYS = ['batchSize', 'tls'];

/** The parser's own messages may quote the file, and so a secret. */
const MISTAKES: Record<string, string> = {
  TAB_AS_INDENT: 'it is indented with a tab. Use spaces',
  DUPLICATE_KEY: 'a key is given twice. Remove one',
  BAD_INDENT: 'the indentation is uneven, or a bracket is not closed',
  BAD_DQ_ESCAPE: 'a backslash in double quotes starts no known escape. Double it, or use forward slashes',
  MISSING_CHAR: 'a quote, bracket, comma, colon or space is missing',
  TAG_RESOLVE_FAILED: 'a value starts with "!". Put it in quotes',
};
/** What comes along when text is copied from a page. */
const PASTED: [sign: RegExp, mistake: string][] = [
  [/^```/, 'it has a Markdown fence. Remove the line'],
  [/^\s*\/\//, 'a comment starts with "//". Use "#"'],
  [/\u00a0/, 'it has a no-break space. Type a plain one'],
];

/**
 * Reads a worker's configuration. `${NAME}` in a value is taken from the environment, and the paths of directories
 * and certificates are relative to the file.
 */
export async function loadConfig(path = DEFAULT_PATH): Promise<ConfigSpec> {
  const text = await readText(path, 'Create it, or name another with --config.');
  // Inside `{ … }` YAML would take a variable's braces for its own, so they are hidden from it.
  const hidden = text.replace(VARIABLE, (variable) => variable.replace('{', '\ue000').replace('}', '\ue001'));
  const document = parse(hidden, path);
  const missing = new Set<string>();
  const fromEnvironment = (variable: string, isEscaped: string, name: string) => {
    if (isEscaped) return variable.slice(1);
    if (process.env[name] === undefined) missing.add(name);
    return process.env[name] ?? '';
  };

  visit(document, {
    Pair(_, { key, value }) {
      if (value === null || (isScalar(value) && value.value === null)) {
        // Not by name, since such a key is often the rest of a secret that was not put in quotes.
        const line = 1 + lineBreaksIn(hidden.slice(0, isScalar(key) ? key.range?.[0] : 0));
        throw new JobError(
          'BadInput',
          `${path} has a key without a value at line ${line}. Put a space after its colon, and quotes around a value that holds punctuation.`,
        );
      }
      if (!isScalar(value)) return;
      // A password such as 007 or 1e3 stays as it was typed.
      const typed = typeof value.value === 'string' ? value.value : value.source!;
      const filled = typed.replace(/\$\ue000(\w+)\ue001/g, '${$1}').replace(VARIABLE, fromEnvironment);
      value.value = TYPED_KEYS.includes(String(key)) ? numberOrFlag(filled) : filled;
    },
  });
  if (missing.size > 0) {
    throw new JobError(
      'BadInput',
      `${path} needs ${[...missing].join(', ')} from the environment. Set ${missing.size > 1 ? 'them' : 'it'}.`,
    );
  }
  const config = parseConfig(plainValue(document, path), path);
  resolvePaths(config, dirname(path));
  return config;
}

/** A JSON or YAML file. Integers beyond 2^53 come as strings, so that they stay exact. */
export async function readDocument(path: string): Promise<unknown> {
  const document = parse(await readText(path, 'Check the path.'), path);
  visit(document, {
    Scalar(_, node) {
      const isWhole = typeof node.value === 'number' && /^-?\d+\.0+$/.test(node.source!);
      if (typeof node.value !== 'bigint' && !isWhole) return;
      const digits = isWhole ? node.source!.split('.')[0]! : String(node.value);
      node.value = Number.isSafeInteger(Number(digits)) ? Number(digits) : digits;
    },
  });
  return plainValue(document, path);
}

export async function readText(path: string, ifMissing: string): Promise<string> {
  const bytes = await readFile(path).catch(({ code }: NodeJS.ErrnoException) => {
    throw new JobError(
      'BadInput',
      code === 'ENOENT'
        ? `There is no file ${path}. ${ifMissing}`
        : `${path} cannot be read (${code}). Check the path and its permissions.`,
    );
  });
  try {
    const decoder = new FileDecoder(path, { remedy: 'Save it as UTF-8.' });
    const text = decoder.decode(bytes);
    decoder.end();
    return text.replace(/\r\n?/g, '\n').replace(/\cZ\s*$/, '');
  } catch (error) {
    throw new JobError('BadInput', messageOf(error));
  }
}

/** JSON is YAML too. */
function parse(text: string, path: string): Document {
  const lineCounter = new LineCounter();
  const all = parseAllDocuments(text, { intAsBigInt: true, merge: true, lineCounter, logLevel: 'silent' });
  const [problem] = all.flatMap(({ errors, warnings }) => [
    ...errors,
    ...warnings.filter(({ code }) => code in MISTAKES),
  ]);
  if (problem) {
    const { line, col } = lineCounter.linePos(problem.pos[0]);
    const pasted = PASTED.find(([sign]) => sign.test(text.split('\n')[line - 1] ?? ''))?.[1];
    const mistake =
      pasted ?? MISTAKES[problem.code] ?? 'check the indentation, and put a value that holds punctuation in quotes';
    throw new JobError('BadInput', `${path} is not valid JSON or YAML at line ${line}, column ${col}: ${mistake}.`);
  }
  const filled = all.filter(({ contents }) => contents && !(isScalar(contents) && contents.value === null));
  if (filled.length === 1) return filled[0]!;
  throw new JobError(
    'BadInput',
    filled.length === 0 ? `${path} is empty.` : `${path} holds several documents. Keep one.`,
  );
}

function plainValue(document: Document, path: string): unknown {
  try {
    return document.toJS();
  } catch {
    throw new JobError(
      'BadInput',
      `${path} has an alias that leads nowhere, or too many. Put a value that starts with "*" in quotes.`,
    );
  }
}

function numberOrFlag(text: string): unknown {
  if (/^(true|false)$/i.test(text)) return text.toLowerCase() === 'true';
  return /^\d+$/.test(text) ? Number(text) : text;
}

function resolvePaths({ connections }: ConfigSpec, folder: string): void {
  const absolute = (path: string) => resolve(folder, path.replace(/^~(?=$|[/\\])/, homedir));
  for (const connection of Object.values(connections)) {
    if (connection.type === 'directory') connection.path = absolute(connection.path);
    if (!('tls' in connection) || typeof connection.tls !== 'object') continue;
    for (const key of ['caCert', 'clientCert', 'clientKey'] as const) {
      const pem = connection.tls[key];
      if (pem && !pem.includes('-----BEGIN')) connection.tls[key] = absolute(pem);
    }
  }
}
