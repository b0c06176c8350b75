// Mutation fuzzing of our parsers: npm run fuzz -- [target…] [--minutes 10] [--seed N] [--cases N]
import { spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { mutant } from './mutate.mjs';
import { TARGETS } from './targets.mjs';

const MAX_FINDINGS = 5;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { minutes: { type: 'string', default: '10' }, seed: { type: 'string' }, cases: { type: 'string' } },
});
const seed = Number(values.seed ?? Date.now() % 2 ** 31);
const budget = 60 * Number(values.minutes);
const cases = values.cases && Number(values.cases);
const unknown = positionals.find((name) => !Object.hasOwn(TARGETS, name));
if (unknown || !Number.isInteger(seed) || !(budget > 0) || Number.isNaN(cases)) {
  console.error(`Usage: npm run fuzz -- [${Object.keys(TARGETS).join(' ')}] [--minutes 10] [--seed N] [--cases N]`);
  process.exit(2);
}

const folder = mkdtempSync(join(tmpdir(), 'temporal-milvus-fuzz-'));
const progressFile = join(folder, 'progress');
let allFindings = 0;
for (const name of positionals.length > 0 ? positionals : Object.keys(TARGETS)) allFindings += fuzz(name);
if (allFindings === 0) rmSync(folder, { recursive: true });
process.exit(allFindings === 0 ? 0 : 1);

/** Runs a target for its minutes of CPU time, continuing after each finding. Gives the number of findings. */
function fuzz(name) {
  let [first, spent, findings] = [0, 0, 0];
  while (findings < MAX_FINDINGS) {
    rmSync(progressFile, { force: true });
    const task = JSON.stringify({ name, seed, first, seconds: budget - spent, cases, progressFile });
    const script = fileURLToPath(new URL('cases.mjs', import.meta.url));
    const { status, stderr } = spawnSync(process.execPath, [script, task], { encoding: 'utf8', maxBuffer: 2 ** 28 });
    const progress = existsSync(progressFile) ? readFileSync(progressFile) : [];
    if (progress.length === 0 && status === 0) break;
    if (progress.length === 0) throw new Error(`The target ${name} fails on its own samples:\n${stderr}`);
    const number = progress.readDoubleLE(0);
    spent += progress.readDoubleLE(8);
    first = number + 1;
    if (status === 0) break;

    findings++;
    const input = join(folder, `${name}-${seed}-${number}`);
    writeFileSync(input, mutant(TARGETS[name](), seed, number).bytes);
    console.log(`${name} fails on ${input}:\n${stderr.slice(-1500)}`);
  }
  console.log(`${name}: ${first} cases in ${(spent / 60).toFixed(2)} CPU minutes, seed ${seed}, ${findings} findings`);
  return findings;
}
