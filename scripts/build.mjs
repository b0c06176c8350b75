// Compiles the TypeScript, and each file of src/kernels/assembly to dist/kernels/<name>.wasm, and adds Milvus's protos.
import { spawnSync } from 'node:child_process';
import { chmodSync, copyFileSync, existsSync, mkdirSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const modified = (path) => (existsSync(path) ? statSync(path).mtimeMs : 0);

function run(script, ...args) {
  const { status } = spawnSync(process.execPath, [join('node_modules', script), ...args], { stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}

// So that `npm run demo` and `npm test` work in a fresh clone. Without the variable, onnxruntime-node downloads CUDA.
if (!existsSync('node_modules/typescript')) {
  const env = { ...process.env, ONNXRUNTIME_NODE_INSTALL: 'skip' };
  const { status } = spawnSync('npm ci --include=dev', { stdio: 'inherit', shell: true, env });
  if (status !== 0) process.exit(status ?? 1);
}

const assembly = 'src/kernels/assembly';
for (const file of existsSync(assembly) ? readdirSync(assembly) : []) {
  const source = join(assembly, file);
  const wasm = `dist/kernels/${basename(file, '.ts')}.wasm`;
  if (modified(wasm) > modified(source)) continue;
  // Each kernel states its own compiler flags, in a first line of the form `// asc --enable simd`.
  const flags = /^\/\/ asc (.*)/.exec(readFileSync(source, 'utf8'))?.[1].split(' ') ?? [];
  run('assemblyscript/bin/asc.js', source, '-o', wasm, '-O3', '--noAssert', '--runtime', 'stub', ...flags);
}

// The protos are all that is used of the SDK, so users need not install it and its dependencies.
const sdk = 'node_modules/@zilliz/milvus2-sdk-node';
mkdirSync('dist/protos', { recursive: true });
for (const source of [`${sdk}/dist/milvus/proto-json/milvus.base.js`, `${sdk}/LICENSE`]) {
  const copy = join('dist/protos', basename(source));
  if (modified(copy) <= modified(source)) copyFileSync(source, copy);
}

run('typescript/bin/tsc');
if (existsSync('dist/cli/main.js')) chmodSync('dist/cli/main.js', 0o755);
