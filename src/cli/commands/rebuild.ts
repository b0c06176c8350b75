import { aliasOf } from '../../sinks/milvus/names';
import { shellWord } from '../../util/shell-word';
import { type JobFileOptions, readJob } from '../job-file';
import { print, tell } from '../output';
import { type StartOptions, startAndWatch } from '../start';
import { describeReport } from '../summary';

export async function rebuild(
  file: string,
  options: StartOptions & JobFileOptions & { fresh?: boolean },
): Promise<void> {
  const { input } = await readJob(file, options);
  const { id, fresh, type: workflow } = options;
  const ended = await startAndWatch(options, (jobs, passed) => jobs.rebuild(input, { ...passed, id, fresh, workflow }));
  if (!ended) return;
  const { result } = ended;
  const alias = aliasOf(result.collection);
  print(options, result, describeReport(result));
  if (result.rejected > 0) tell(`To see the rejected rows: temporal-milvus rejects ${shellWord(ended.id)}`);
  tell(
    `Readers do not see it yet. Next: temporal-milvus evaluate ${alias}, and then temporal-milvus promote ${alias}\n` +
      `If "${alias}" is a collection and not yet an alias, promote with --adopt.`,
  );
}
