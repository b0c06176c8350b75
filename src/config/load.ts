import { readFile, stat } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, resolve } from 'node:path';
import {
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  LineCounter,
  type Node,
  type Pair,
  parseAllDocuments,
  visit,
} from 'yaml';
import { FileDecoder, lineBreaksIn } from '../data/text';
import { JobError, messageOf } from '../job/errors';
import { MAX_INPUT_DEPTH, MAX_JOB_BYTES } from '../job/values';
import { keepLiterals } from './literals';
import { type ConfigSpec, parseConfig } from './schema';

export const DEFAULT_PATH = 'temporal-milvus.yaml';
/** `${NAME}`, or `$${NAME}` for that text itself. */
const VARIABLE = /\$(\$?)\{([A-Za-z_]\w*)\}/g;
/** The only settings that are not text. */
const TYPED_KEYS = ['batchSize', 'tls'];

/** Settings that may hold a secret. */
const SECRET_KEY = /password|token|secret|key|ur[il]/i;
/** Parsing takes seconds for each megabyte, so a file that no job could fill is refused first. */
const MAX_FILE_BYTES = 32 * MAX_JOB_BYTES;
const MAX_CONTENT = 1.5 * MAX_JOB_BYTES;

const TOO_DEEP = `it is nested more than ${MAX_INPUT_DEPTH} levels deep. Flatten it`;

/** The parser's own messages may quote the file, and so a secret. */
const MISTAKES: Record<string, string> = {
  TAB_AS_INDENT: 'it is indented with a tab. Use spaces',
  RESOURCE_EXHAUSTION: TOO_DEEP,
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
  const text = await readText(path, 'Create it, or name another: with --config, or as the argument of `loadConfig`.');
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
  try {
    const config = parseConfig(plainValue(document, path), path);
    resolvePaths(config, dirname(path));
    return config;
  } catch (error) {
    const rest = keysAfterSecrets(document).find((key) => messageOf(error).includes(`unknown key "${key}"`));
    if (!rest) throw error;
    throw new JobError(
      'BadInput',
      `${path} has an unknown key at line ${1 + lineBreaksIn(hidden.slice(0, rest.range![0]))}, which is not shown ` +
        'since it may be the rest of the secret before it. Put quotes around a value that holds a comma, or correct the key.',
    );
  }
}

/** Inside `{ … }` a comma ends a value that is not in quotes, and what follows is taken for the next key. */
function keysAfterSecrets(document: Document): Node[] {
  const keys: Node[] = [];
  const isBareSecret = ({ key, value }: Pair) =>
    SECRET_KEY.test(String(key)) && isScalar(value) && value.type === 'PLAIN';
  visit(document, {
    Map(_, { flow, items }) {
      const secret = flow ? items.findIndex(isBareSecret) : -1;
      if (secret >= 0) keys.push(...items.slice(secret + 1).map(({ key }) => key as Node));
    },
  });
  return keys;
}

/** A job's JSON or YAML file. What a number would not hold exactly, such as 007 or 2^60, comes as a string. */
export async function readDocument(path: string): Promise<unknown> {
  const tooLarge = () =>
    new JobError(
      'BadInput',
      `${path} is over the limit of ${MAX_JOB_BYTES / 1024} KB for a job. Put its rows in a file and use a \`files\` source.`,
    );
  const size = (await stat(path).catch(() => undefined))?.size ?? 0;
  if (size > MAX_FILE_BYTES) throw tooLarge();
  const text = await readText(path, 'Check the path.');
  if (
    text.replace(/\s+/g, (space) => (space.includes('\n') ? '\n' : '')).replace(/^#.*|\n/gm, '').length > MAX_CONTENT
  ) {
    throw tooLarge();
  }
  const document = parse(text, path);
  keepLiterals(document);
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
  // The parser's own check for duplicate keys compares each with all the others.
  const options = { intAsBigInt: true, merge: true, uniqueKeys: false, lineCounter, logLevel: 'silent' } as const;
  const all = parseAllDocuments(text, options);
  const invalidAt = (offset: number, mistake: string) => {
    const { line, col } = lineCounter.linePos(offset);
    return new JobError('BadInput', `${path} is not valid JSON or YAML at line ${line}, column ${col}: ${mistake}.`);
  };
  const [problem] = all.flatMap(({ errors, warnings }) => [
    ...errors,
    ...warnings.filter(({ code }) => code in MISTAKES),
  ]);
  if (problem) {
    const { line } = lineCounter.linePos(problem.pos[0]);
    const pasted = PASTED.find(([sign]) => sign.test(text.split('\n')[line - 1] ?? ''))?.[1];
    const mistake =
      pasted ?? MISTAKES[problem.code] ?? 'check the indentation, and put a value that holds punctuation in quotes';
    throw invalidAt(problem.pos[0], mistake);
  }
  for (const document of all) checkStructure(document, (node, mistake) => invalidAt(node.range![0], mistake));
  const filled = all.filter(({ contents }) => contents && !(isScalar(contents) && contents.value === null));
  if (filled.length === 1) return filled[0]!;
  throw new JobError(
    'BadInput',
    filled.length === 0 ? `${path} is empty.` : `${path} holds several documents. Keep one.`,
  );
}

function checkStructure(document: Document, invalid: (node: Node, mistake: string) => Error): void {
  const anchored = new Map<string | undefined, Node>();
  visit(document, (_, node, ancestors) => {
    if (isAlias(node) && ancestors.includes(anchored.get(node.source)!)) {
      throw invalid(node, 'an alias stands inside the value that it names, which would never end. Remove it');
    }
    if (!isNode(node) || isAlias(node)) return;
    if (node.anchor) anchored.set(node.anchor, node);
    // Each level is a map and a pair, or a list.
    if (ancestors.length > 2 * MAX_INPUT_DEPTH) throw invalid(node, TOO_DEEP);
    const keys = new Set<unknown>();
    for (const { key } of isMap(node) ? node.items : []) {
      if (!isScalar(key)) continue;
      if (keys.has(key.value)) throw invalid(key, 'a key is given twice. Remove one');
      keys.add(key.value);
    }
  });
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
