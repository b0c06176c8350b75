import { lite } from '../../src/dev/servers/lite';
import { runTool } from '../../src/dev/tools';

/** Runs Python with the NumPy that Milvus Lite brings. `code` gets `given`, and sets `answer`. */
export async function withNumpy(code: string, given: unknown) {
  const script = `import json, sys, numpy as np\ngiven = json.load(sys.stdin)\n${code}\nprint(json.dumps(answer))`;
  const env = { PYTHONPATH: await lite.install(() => {}) };
  return JSON.parse(await runTool('run NumPy', 'python3', ['-S', '-c', script], env, { input: JSON.stringify(given) }));
}
