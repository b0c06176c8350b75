import { onTestFinished } from 'vitest';
import { Connections } from '../../src/config/connections';
import { openDatabase } from '../../src/sources';

/** The log of the table `t` at this URL, as a follow would open it. It is removed when the test ends. */
export async function logOf(type, url, columns = ['id'], spec = {}) {
  const context = { connections: new Connections({ shop: { type, url } }), signal: AbortSignal.timeout(200_000) };
  const database = openDatabase({ type, table: 't', ...spec }, context);
  const token = Math.random().toString(16).slice(2, 10).padEnd(8, '0');
  const log = await database.openLog({ columns, token });
  onTestFinished(async () => {
    log.close?.();
    await database.removeLog(token);
  });
  return Object.assign(log, { database, token });
}

/** Starts the log, and gives a function for the keys or the gap that some work leaves in it. */
export async function watch(log, maxKeys = 1000) {
  const batches = log.read(await log.start(), maxKeys)[Symbol.asyncIterator]();
  return async function after(work: () => Promise<unknown>) {
    await work();
    const [doneAt, keys, sizes] = [Date.now(), [], []];
    // The binary log's times are whole seconds.
    for (let changes = { asOfMs: 0, keys: [0] }; changes.keys.length > 0 || changes.asOfMs <= doneAt; ) {
      ({ value: changes } = await batches.next());
      if (changes.gap) return { gap: changes.gap };
      for (const values of changes.keys) keys.push(values.join(' '));
      if (changes.keys.length > 0) sizes.push(changes.keys.length);
      await log.acknowledge(changes.position);
    }
    return { keys: [...new Set(keys)].sort(), sizes };
  };
}
