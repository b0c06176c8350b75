import { folderOf } from '../../job/run';
import type { Options } from '../options';
import { print } from '../output';
import { writePage } from '../page/page';
import { reportPage } from '../page/report-page';
import { rejectsOf } from '../rejects';
import { findJob } from '../temporal';

const SHOWN_REJECTS = 200;

export async function report(id: string, options: Options & { file?: string }): Promise<void> {
  const { file = `${folderOf(id)}.html` } = options;
  const job = await findJob(id, options);
  const status = await job.status();
  const counts = status.report ?? status.progress;
  const rejects = counts?.rejected ? await rejectsOf(job, options, SHOWN_REJECTS) : [];

  await writePage(file, reportPage({ ...status, counts, rejects }));
  print(options, { file }, `Wrote ${file}`);
}
