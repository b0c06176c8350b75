// The commands that steer a running job.

import { setTimeout as sleep } from 'node:timers/promises';
import type { ResumeOptions } from '../../client/job';
import { quoted } from '../../util/quoted';
import { shellWord } from '../../util/shell-word';
import { EXIT } from '../exit-codes';
import type { Options } from '../options';
import { print, tell } from '../output';
import { findJob } from '../temporal';

const CANCEL_PATIENCE_MS = 60_000;

export async function pause(id: string, options: Options): Promise<void> {
  const job = await findJob(id, options);
  await job.pause();
  print(options, { id, paused: true }, `Paused ${quoted(id)}. To continue: temporal-milvus resume ${shellWord(id)}`);
  const { by, position } = (await job.progress()).follow ?? {};
  if (by === 'log' && !position?.includes(':'))
    tell(`Its replication slot keeps WAL meanwhile. To see how much: temporal-milvus status ${shellWord(id)}`);
}

export async function resume(id: string, options: Options & ResumeOptions): Promise<void> {
  const { maxBadRows, retryFor, concurrency } = options;
  await (await findJob(id, options)).resume({ maxBadRows, retryFor, concurrency });
  print(
    options,
    { id, paused: false },
    `Resumed ${quoted(id)}. To see how it goes: temporal-milvus status ${shellWord(id)}`,
  );
}

export async function throttle(id: string, rowsPerSecond: number, options: Options): Promise<void> {
  await (await findJob(id, options)).throttle(rowsPerSecond);
  const text =
    rowsPerSecond > 0
      ? `Limited ${quoted(id)} to ${rowsPerSecond} rows a second.`
      : `Lifted the limit of ${quoted(id)}.`;
  print(options, { id, rowsPerSecond }, text);
}

export async function cancel(id: string, options: Options): Promise<void> {
  const job = await findJob(id, options);
  await job.cancel();
  tell(`Cancelling ${quoted(id)}, and waiting for its writers.`);
  await Promise.race([Promise.allSettled([job.result()]), sleep(CANCEL_PATIENCE_MS)]);

  const status = await job.status();
  const outcome =
    status.state === 'completed'
      ? 'It had succeeded before it could stop.'
      : `It has not stopped yet: it needs a worker, and waits for imports. To see: temporal-milvus status ${shellWord(id)}`;
  print(options, status, status.error ?? outcome);
  if (status.state === 'running') process.exitCode = EXIT.failed;
}
