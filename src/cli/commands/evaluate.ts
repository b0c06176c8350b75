import { readOnlyContext } from '../../engine/context';
import { folderOf } from '../../job/run';
import { evaluate as measure } from '../../operations/evaluate';
import { inEnvironment } from '../environment';
import { type ComparisonOptions, describeEvaluation, readQueries } from '../evaluation';
import { print, tell } from '../output';
import { evaluationPage } from '../page/evaluation-page';
import { writePage } from '../page/page';

export async function evaluate(collection: string, options: ComparisonOptions & { against?: string; file?: string }) {
  const {
    against,
    connection,
    database,
    field,
    searchParams,
    file = `${folderOf(collection)}-evaluation.html`,
  } = options;
  const input = { collection, against, connection, database, field, searchParams, queries: await readQueries(options) };
  const evaluation = await inEnvironment(options, (environment) =>
    measure(readOnlyContext(environment), input, { withExactSearch: true, withTexts: true }),
  );
  print(options, evaluation, describeEvaluation(evaluation));
  await writePage(file, evaluationPage(collection, evaluation));
  tell(`Wrote ${file}`);
}
