import { differencesIn } from '../../job/audit';
import { shellWord } from '../../util/shell-word';
import { EXIT } from '../exit-codes';
import { type JobFileOptions, readJob } from '../job-file';
import { print, tell } from '../output';
import { type StartOptions, startAndWatch } from '../start';
import { describeAudit } from '../summary';

export async function audit(
  file: string,
  options: StartOptions & JobFileOptions & { repair?: boolean },
): Promise<void> {
  const { input } = await readJob(file, options);
  const { id, repair, type: workflow } = options;
  const ended = await startAndWatch(options, (jobs, passed) => jobs.audit(input, { ...passed, id, repair, workflow }));
  if (!ended) return;
  const { result } = ended;
  print(options, result, describeAudit(result));
  if (differencesIn(result) === result.repaired) return;
  tell(`To list every key: temporal-milvus rejects ${shellWord(ended.id)}`);
  if (!repair) tell('To fix them, add --repair.');
  process.exitCode = EXIT.failed;
}
