// Runs the Python peers, from pinned packages in the user's cache.
import { fileURLToPath } from 'node:url';
import { installWheels } from '../dist/dev/python.js';
import { cachedTool, runTool } from '../dist/dev/tools.js';

const PACKAGES = {
  pymilvus: ['pymilvus[bulk-writer]==3.0.5', 'scikit-learn==1.9.1', 'gensim==4.4.0', 'numpy==2.4.6', 'pyarrow==26.0.1'],
  psycopg: ['psycopg[binary]==3.3.10', 'pymilvus==3.0.5', 'numpy==2.4.6', 'pyarrow==26.0.1'],
  pyspark: ['pyspark==4.3.0', 'numpy==2.4.6', '--no-binary=pyspark'],
  splitters: ['langchain-text-splitters==1.2.0'],
  transformers: ['sentence-transformers==6.3.0', 'torch==2.16.0', 'transformers==5.27.1'],
};

const ENV = {
  SPARK_LOCAL_IP: '127.0.0.1',
  HF_HUB_DISABLE_TELEMETRY: '1',
  PYTHONDONTWRITEBYTECODE: '1',
  // Either would hold NumPy to a slower kernel than the processor has.
  OPENBLAS_CORETYPE: undefined,
  OPENBLAS_L2_SIZE: undefined,
};

/** The folder of a set of packages, for `PYTHONPATH`. */
function packagesOf(set) {
  const version = PACKAGES[set][0].split('==')[1];
  return cachedTool(`bench-${set}-${version}`, (folder) => installWheels(folder, ...PACKAGES[set]));
}

/** Gives the JSON on Python's last line. `BENCH_PYTHON_<SET>` may name a Python that has the set already. */
export async function pythonWith(set, args) {
  const own = process.env[`BENCH_PYTHON_${set.toUpperCase()}`];
  const env = { ...ENV, PYTHONPATH: own ? undefined : await packagesOf(set) };
  const output = await runTool(`run Python with ${set}`, own ?? 'python3', args, env);
  return JSON.parse(output.trim().split('\n').at(-1));
}

/** Runs a script of `peers/` and gives its answer. */
export function python(set, script, args) {
  return pythonWith(set, [fileURLToPath(new URL(`peers/${script}.py`, import.meta.url)), JSON.stringify(args)]);
}
