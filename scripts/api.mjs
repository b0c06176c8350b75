// Writes docs/api.md from the declarations in dist/, with their doc comments. With --check it only compares.
// TypeScript 7 has no stable compiler API, but it prints each top-level statement of a .d.ts file from the first column.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const PAGE = 'docs/api.md';
const STATEMENT = /^(?:\/\*\*((?:(?!\*\/)[\s\S])*)\*\/\n)?([a-z].*(?:\n[ }\])>].*)*)/gm;
const DECLARATION = /^(export )?(?:declare )?(class|function|const|interface|type) (\w+)/;
const NAME_LIST = /^(import|export) (?:type )?\{(.*)\}(?: from '(.*)')?;/;
const COMMENT = /\/\*\*(?:(?!\*\/)[\s\S])*\*\//g;
const PRIVATE_MEMBER = new RegExp(`(^ +${COMMENT.source}\\n)?^ +private .*\\n`, 'gm');

const modules = new Map();

/** A module's own declarations, the files that its other names come from, and the names that it exports. */
function readModule(file) {
  if (modules.has(file)) return modules.get(file);
  const module = { declared: new Map(), origins: new Map(), exported: [] };
  for (const [, comment = '', code] of readFileSync(file, 'utf8').matchAll(STATEMENT)) {
    const [, isExported, kind, name] = DECLARATION.exec(code) ?? [];
    const overloaded = module.declared.get(name);
    if (overloaded) overloaded.code += `\n${comment && `/**${comment}*/\n`}${publicPart(code)}`;
    else if (name) module.declared.set(name, { file, kind, name, comment: asProse(comment), code: publicPart(code) });
    if (isExported && !overloaded) module.exported.push(name);

    const [, verb, list = '', from = ''] = NAME_LIST.exec(code) ?? [];
    const names = list.replace(/\btype /g, '').match(/\w+/g) ?? [];
    if (verb === 'export') module.exported.push(...names);
    if (from.startsWith('.')) for (const each of names) module.origins.set(each, fileOf(join(dirname(file), from)));
  }
  modules.set(file, module);
  return module;
}

const fileOf = (path) => (existsSync(`${path}.d.ts`) ? `${path}.d.ts` : join(path, 'index.d.ts'));
const asProse = (comment) => comment.replace(/^ *\* ?/gm, '').trim();

function publicPart(code) {
  return code
    .replace(/^(export )?(declare )?/, '')
    .replace(PRIVATE_MEMBER, '')
    .replace(/import\("[^"]*"\)\./g, '')
    .replace(/^( {4})+/gm, (indent) => ' '.repeat(indent.length / 2))
    .replace(/ +$/gm, '');
}

/** Undefined for a name of another package. */
function find(file, name) {
  const { declared, origins } = readModule(file);
  return declared.get(name) ?? (origins.has(name) ? find(origins.get(name), name) : undefined);
}

/** The declaration of a type that comes from a zod schema tells a reader nothing, so its comment must. */
const isFromSchema = ({ code }) => /\bz\.(input|output|infer)</.test(code);

/** The types that a declaration names, and the lists that it takes a union from. */
function usedBy(declaration) {
  if (isFromSchema(declaration)) return [];
  const names = new Set(declaration.code.replace(COMMENT, '').match(/\b[A-Z]\w+/g));
  names.delete(declaration.name);
  return [...names].map((name) => find(declaration.file, name)).filter(Boolean);
}

function exportsOf(file) {
  return readModule(file).exported.map((name) => {
    const declaration = find(file, name);
    if (!declaration) throw new Error(`${file} exports ${name}, but its declaration was not found.`);
    return declaration;
  });
}

const link = ({ name }) => `[\`${name}\`](#${name.toLowerCase()})`;

function entry(declaration) {
  const { name, comment, code } = declaration;
  if (isFromSchema(declaration) && !comment) throw new Error(`${name} needs a doc comment that says what it holds.`);
  const used = usedBy(declaration);
  return [
    `### ${name}`,
    comment,
    isFromSchema(declaration) ? '' : `\`\`\`ts\n${code}\n\`\`\``,
    used.length > 0 ? `See ${used.map(link).join(', ')}.` : '',
  ].filter(Boolean);
}

const main = exportsOf('dist/index.d.ts');
const workflows = exportsOf('dist/workflows/index.d.ts').filter((each) => !main.includes(each));
const exported = [...main, ...workflows];

// A map's iterator also visits what is added on the way.
const reachable = new Map(exported.map((each) => [each.name, each]));
for (const declaration of reachable.values()) {
  for (const used of usedBy(declaration)) if (!reachable.has(used.name)) reachable.set(used.name, used);
}

const ofKind = (...kinds) => main.filter(({ kind }) => kinds.includes(kind));
const sections = [
  ['Classes', 'Import these from `temporal-milvus`.', ofKind('class')],
  ['Functions', 'Import these from `temporal-milvus`.', ofKind('function', 'const')],
  ['Workflows, signals and queries', 'Import these from `temporal-milvus/workflows`.', workflows],
  ['Types', 'Import these from `temporal-milvus`.', ofKind('interface', 'type')],
  [
    'Supporting types',
    'The declarations above refer to these, but the package does not export them.',
    [...reachable.values()].filter((each) => !exported.includes(each)),
  ],
].map(([title, note, list]) => ({ title, note, list: list.toSorted((a, b) => a.name.localeCompare(b.name, 'en')) }));

const page = `${[
  '# TypeScript API',
  '<!-- Generated by `npm run api`. Edit the doc comments in src/. -->',
  'Everything that the package exports. [Running in production](production.md#in-a-worker-of-your-own) shows how the ' +
    'plugin and the client fit together. The keys of a `Job` and of a `Config` are in the [reference](reference.md).',
  ...sections.slice(0, 3).map(({ title, list }) => `**${title}:** ${list.map(link).join(', ')}`),
  ...sections.flatMap(({ title, note, list }) => [`## ${title}`, note, ...list.flatMap(entry)]),
].join('\n\n')}\n`;

if (!process.argv.includes('--check')) {
  writeFileSync(PAGE, page);
} else if (!existsSync(PAGE) || readFileSync(PAGE, 'utf8') !== page) {
  console.error(`${PAGE} is out of date. Run \`npm run api\`.`);
  process.exitCode = 1;
}
