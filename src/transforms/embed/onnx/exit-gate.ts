// onnxruntime aborts the whole process if a thread is ended inside it, as `process.exit` would. So exiting waits.

const IS_EXITING = 0;
const CALLS = 1;
const MOST_WAITING_MS = 30_000;

let gate: Int32Array | undefined;

/** The process's gate, to be handed to every thread that calls the runtime. */
export function exitGate(): Int32Array {
  if (gate) return gate;
  const state = new Int32Array(new SharedArrayBuffer(8));
  process.once('exit', () => {
    Atomics.store(state, IS_EXITING, 1);
    for (let calls = Atomics.load(state, CALLS); calls > 0; calls = Atomics.load(state, CALLS)) {
      if (Atomics.wait(state, CALLS, calls, MOST_WAITING_MS) === 'timed-out') return;
    }
  });
  gate = state;
  return state;
}

/** Keeps the process from exiting during `call`. */
export async function beforeExit<Result>(state: Int32Array, call: () => Promise<Result>): Promise<Result> {
  Atomics.add(state, CALLS, 1);
  try {
    if (Atomics.load(state, IS_EXITING)) throw new Error('the process is exiting');
    return await call();
  } finally {
    Atomics.sub(state, CALLS, 1);
    Atomics.notify(state, CALLS);
  }
}
