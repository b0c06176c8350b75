// Runs one target's cases, in a process of its own so that a crash or a hang can be told from outside.
import { mutant } from './mutate.mjs';
import { TARGETS } from './targets.mjs';
import { cpuSeconds, watch } from './watchdog.mjs';

const { name, seed, first, seconds, cases, progressFile } = JSON.parse(process.argv[2]);
const target = TARGETS[name]();
for (const [sample, bytes] of target.samples.entries()) {
  // If the valid samples were refused, every mutant would be too, and the run would show nothing.
  if (first === 0) await target.parse(Buffer.from(bytes), sample);
}

const begin = watch(progressFile);
const start = cpuSeconds();
for (let number = first, spent = 0; spent < seconds && number < (cases ?? Number.POSITIVE_INFINITY); number++) {
  spent = cpuSeconds() - start;
  begin(number, spent);
  const { bytes, sample } = mutant(target, seed, number);
  try {
    await target.parse(bytes, sample);
  } catch (error) {
    if (!target.isRefusal(error)) throw error;
  }
}
process.exit(0);
