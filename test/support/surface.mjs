// The names that users' programs depend on, read from a built checkout.
//   node test/support/surface.mjs CHECKOUT > test/fixtures/released/VERSION/surface.json
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

export function surfaceOf(checkout) {
  const require = createRequire(join(resolve(checkout), 'package.json'));
  const library = require('./dist/index.js');
  const { program } = require('./dist/cli/program.js');
  const config = { staging: { connection: 'disk' }, connections: { disk: { type: 'directory', path: checkout } } };
  const methodsOf = (type) => Object.getOwnPropertyNames(type.prototype).map((name) => `${type.name}.${name}`);
  const declarations = readFileSync(join(checkout, 'dist/index.d.ts'), 'utf8');
  const privateMethods = /\.(constructor|actionFor|progressOf|decode|describe|whileRunning|known)$/;

  return {
    entryPoints: Object.keys(require('./package.json').exports),
    exports: [...declarations.matchAll(/\{([^}]*)\}/g)].flatMap(([, names]) => names.match(/\w+(?=\s*(,|$))/g)),
    methods: [library.MilvusJobs, library.MilvusPlugin, require('./dist/client/job.js').MilvusJob]
      .flatMap(methodsOf)
      .filter((name) => !privateMethods.test(name)),
    workflows: Object.keys(require('./dist/workflows/index.js')),
    activities: Object.keys(new library.MilvusPlugin(config).configureWorker({ taskQueue: 'any' }).activities),
    commands: [program, ...program.commands].flatMap((command) => [
      command.name(),
      ...command.options.flatMap(({ long, short }) =>
        [long, short ?? []].flat().map((flag) => `${command.name()} ${flag}`),
      ),
    ]),
    jobKeys: [...new Set(keysOf(require('./schemas/job.json'), 'job'))],
    configKeys: [...new Set(keysOf(require('./schemas/config.json'), 'config'))],
  };
}

/** Every key of a JSON Schema with its choices and its default, such as `job.sink(milvus).via=auto`. */
function* keysOf(schema, parent) {
  if (typeof schema !== 'object') return;
  const type = schema.properties?.type?.const;
  const path = type ? `${parent}(${type})` : parent;
  yield path;
  for (const choice of schema.enum ?? []) yield `${path}=${choice}`;
  if ('default' in schema) yield `${path} defaults to ${JSON.stringify(schema.default)}`;
  for (const [name, property] of Object.entries(schema.properties ?? {})) yield* keysOf(property, `${path}.${name}`);
  for (const branch of [...(schema.anyOf ?? []), ...(schema.oneOf ?? [])]) yield* keysOf(branch, path);
  yield* keysOf(schema.items, `${path}[]`);
  yield* keysOf(schema.additionalProperties, `${path}.*`);
}

if (process.argv[1] === fileURLToPath(import.meta.url))
  console.log(JSON.stringify(surfaceOf(process.argv[2]), null, 1));
