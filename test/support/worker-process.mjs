// A worker in a process of its own, to be killed or frozen. It runs dist/, and this file is its entry point too.
import { fork } from 'node:child_process';
import { createHash } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { closeSync, openSync, writeFileSync, writeSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

const THIS_FILE = fileURLToPath(import.meta.url);
const ROOT = join(THIS_FILE, '../../..');
const EVENTS_FD = 3;
const ENV = { AWS_EC2_METADATA_DISABLED: 'true', AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true' };

/** What the worker's embedder `digest` makes of a text: eight values that are exact in float32. */
export function digestVector(text) {
  return Array.from(createHash('sha256').update(text).digest().subarray(0, 8), (byte) => (byte + 1) / 256);
}

/** Loads from the built copy of the project in `root`. */
const requireFrom = (root) => createRequire(join(root, 'package.json'));

/** Bundles the workflows into `dir` once, so that each start of a worker need not. */
export async function bundleWorkflows(dir, root = ROOT) {
  const temporal = requireFrom(root)('@temporalio/worker');
  const workflowsPath = join(root, 'dist/workflows/index.js');
  const { code } = await temporal.bundleWorkflowCode({ workflowsPath, logger: new temporal.DefaultLogger('ERROR') });
  const codePath = join(dir, 'workflows.js');
  writeFileSync(codePath, code);
  return codePath;
}

/**
 * Emits `before` and `after` with the task token of each activity, `embedded` with the texts that the embedder got,
 * `ready`, `trapped` with the boundary at which the process then signalled itself, and `held` with a workflow's id.
 */
export class WorkerProcess extends EventEmitter {
  /** The task tokens of the activities under way. After a death, until the next start, of those that it cut short. */
  tasks = new Set();
  isReady = false;
  #child;
  #ended;
  #traps = {};

  /**
   * `settings` are `{ address, config, codePath, log }`: Temporal, the plugin's options, the bundle and a log file.
   * `root` names another build to run, `slots` its slots, and `holds` the boundary at which a workflow's steps hang.
   * `api` is the address for the example's source `articles`.
   */
  constructor(settings) {
    super();
    this.settings = settings;
    this.on('ready', () => Object.assign(this, { isReady: true }));
    this.on('before', (token) => this.tasks.add(token)).on('after', (token) => this.tasks.delete(token));
  }

  /** `env` adds to the process's environment. */
  start(env) {
    Object.assign(this, { tasks: new Set(), isReady: false });
    const log = openSync(this.settings.log, 'a');
    const options = {
      stdio: ['ignore', log, log, 'pipe', 'ipc'],
      execArgv: [],
      env: { ...process.env, ...ENV, ...env },
    };
    this.#child = fork(THIS_FILE, [JSON.stringify(this.settings), JSON.stringify(this.#traps)], options);
    closeSync(log);
    this.#child.on('error', () => {});
    createInterface(this.#child.stdio[EVENTS_FD]).on('line', (line) => this.emit(...JSON.parse(line)));
    this.#ended = once(this.#child, 'close').then(([, signal]) => signal);
    return this;
  }

  /** Maps boundaries such as `after submitImport` or `before writeChunk 6` to the signal that the process then gets. */
  setTraps(traps) {
    this.#traps = traps;
    if (this.#child?.connected) this.#child.send(traps, () => {});
  }

  signal(name) {
    this.#child.kill(name);
  }

  /** Gives the signal that ended the process, if one did. */
  ended() {
    return this.#ended;
  }

  async kill() {
    this.signal('SIGKILL');
    await this.#ended;
  }
}

async function runWorker({ address, config, codePath, root = ROOT, slots = 16, holds = {}, api }, traps) {
  const temporal = requireFrom(root)('@temporalio/worker');
  const { MilvusPlugin } = requireFrom(root)('./dist/index.js');
  // Written at once, since the next thing that happens may be the kill.
  const tell = (...event) => writeSync(EVENTS_FD, `${JSON.stringify(event)}\n`);
  process.on('message', (next) => {
    traps = next;
  });
  process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));

  const held = new Set();
  async function reach(when, step, chunk, workflowId) {
    const names = [`${when} ${step}`, `${when} ${step} ${chunk}`];
    if (names.includes(holds[workflowId])) held.add(workflowId);
    if (held.has(workflowId)) await new Promise(() => tell('held', workflowId));
    const boundary = names.find((each) => traps[each]);
    if (!boundary) return;
    const signal = traps[boundary];
    traps = {};
    tell('trapped', boundary, signal);
    process.kill(process.pid, signal);
  }

  const interceptor = ({ info }) => ({
    inbound: {
      async execute(input, next) {
        const step = info.activityType.replace('milvus.', '');
        const chunk = input.args.find(Number.isInteger);
        const { workflowId } = info.workflowExecution;
        tell('before', info.base64TaskToken);
        try {
          await reach('before', step, chunk, workflowId);
          const result = await next(input);
          await reach('after', step, chunk, workflowId);
          return result;
        } finally {
          tell('after', info.base64TaskToken);
        }
      },
    },
  });
  const digest = (texts) => {
    tell('embedded', texts);
    return texts.map(digestVector);
  };

  const sources = api && { articles: (await import('../../examples/paged-api.mjs')).pagedApi(api, 'a token') };

  temporal.Runtime.install({ logger: new temporal.DefaultLogger('WARN') });
  const worker = await temporal.Worker.create({
    connection: await temporal.NativeConnection.connect({ address }),
    taskQueue: config.taskQueue,
    plugins: [new MilvusPlugin({ ...config, embedders: { digest }, ...(sources && { sources }) })],
    workflowBundle: { codePath },
    interceptors: { activity: [interceptor] },
    maxConcurrentActivityTaskExecutions: slots,
    stickyQueueScheduleToStartTimeout: '2s',
  });
  tell('ready');
  await worker.run();
}

if (process.argv[1] === THIS_FILE) await runWorker(...process.argv.slice(2).map((json) => JSON.parse(json)));
