import { createHash } from 'node:crypto';
import { parse } from 'node:path';
import { shellWord } from '../../util/shell-word';
import { type JobFileOptions, readJob } from '../job-file';
import { print, tell } from '../output';
import { type StartOptions, startAndWatch } from '../start';
import { describeReport } from '../summary';

export async function run(file: string, options: StartOptions & JobFileOptions): Promise<void> {
  const { input, spec } = await readJob(file, options);
  const id = options.id ?? spec.name ?? idOf(file, input);
  const ended = await startAndWatch(options, (jobs, passed) =>
    jobs.start(input, { ...passed, id, workflow: options.type }),
  );
  if (!ended) return;
  print(options, ended.result, describeReport(ended.result));
  if (ended.result.rejected > 0) tell(`To see the rejected rows: temporal-milvus rejects ${shellWord(id)}`);
}

/** The same file attaches to its job, while another that happens to share its name does not. */
function idOf(file: string, input: unknown): string {
  return `${parse(file).name}-${createHash('sha256').update(JSON.stringify(input)).digest('hex').slice(0, 6)}`;
}
