import { parseDocument } from 'yaml';
import { JobError } from '../job/errors';

const COMMENT = /^\s*([#!]|$)/;
/** What comes along when options are pasted from code or from a page: `//` comments and Markdown's fences. */
const PASTED = /^\s*(\/\/|```).*/;
const YAML_LINE = /^\s*(---\s*$|["']?[\w.-]+["']?\s*:(\s|$))/;
/** As in Java, a space separates key and value just as `=` and `:` do. That is the form of spark-defaults.conf. */
const PROPERTY = /^\s*([\w.-]+)(?:\s*[=:]\s*|\s+|$)(.*)$/;

/** Reads options written as JSON, as YAML, or as Java properties. No error quotes the text, which holds secrets. */
export function parseSparkOptions(text: string): Record<string, string> {
  const lines = text
    .replace(/^\uFEFF/, '')
    .split(/\r\n?|\n/)
    .map((line) => line.replace(PASTED, ''));
  const content = lines.filter((line) => !COMMENT.test(line));
  if (content.length === 0) throw new JobError('BadInput', 'The file of Spark options is empty.');

  const isDocument = /^\s*[{[]/.test(content[0]!) || content.every((line) => YAML_LINE.test(line));
  return Object.fromEntries(isDocument ? readDocument(lines.join('\n')) : readProperties(lines));
}

function readDocument(text: string): [string, string][] {
  // The failsafe schema leaves every value as it was written, so that a collection called 007 keeps its zeros.
  const document = parseDocument(text, { schema: 'failsafe', customTags: ['null'], uniqueKeys: false });
  const [error] = document.errors;
  if (error) throw badLine(error.linePos?.[0].line ?? 1, 'is not valid JSON or YAML');
  try {
    return flatten(document.toJS(), []);
  } catch (problem) {
    if (problem instanceof JobError) throw problem;
    throw new JobError('BadInput', 'The Spark options hold a YAML alias that leads nowhere. Put the value in quotes.');
  }
}

function flatten(value: unknown, path: string[]): [string, string][] {
  if (Array.isArray(value)) {
    const subject = path.length > 0 ? `The Spark option "${path.join('.')}" is` : 'The Spark options are';
    throw new JobError('BadInput', `${subject} a list. Give each key one value, such as \`milvus.host: localhost\`.`);
  }
  if (typeof value !== 'object' || value === null) return [[path.join('.'), String(value ?? '')]];
  return Object.entries(value).flatMap(([key, inner]) => flatten(inner, [...path, key]));
}

function readProperties(lines: string[]): [string, string][] {
  const entries: [string, string][] = [];
  for (let at = 0; at < lines.length; at++) {
    let line = lines[at]!;
    if (COMMENT.test(line)) continue;
    while (/(?<!\\)(\\\\)*\\$/.test(line)) line = line.slice(0, -1) + (lines[++at] ?? '').trimStart();
    const [, key, value] = PROPERTY.exec(line) ?? [];
    if (key === undefined || value === undefined) throw badLine(at + 1, 'is not of the form `key=value`');
    entries.push([key, unescaped(value.trim().replace(/^(["'])(.*)\1$/, '$2'))]);
  }
  return entries;
}

/** Undoes what Java's `Properties.store` writes. Any other backslash is kept, since it comes from a Windows path. */
function unescaped(value: string): string {
  return value.replace(/\\(?:u([\da-fA-F]{4})|([\\:=#! ]))/g, (_, code?: string, character?: string) =>
    code ? String.fromCharCode(Number.parseInt(code, 16)) : character!,
  );
}

function badLine(line: number, problem: string): JobError {
  return new JobError('BadInput', `Line ${line} of the Spark options ${problem}. Correct it, or start it with #.`);
}
