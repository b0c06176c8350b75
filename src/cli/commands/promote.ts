import { fitsInTemporal, storeQueries } from '../../operations/evaluate/queries';
import { inEnvironment } from '../environment';
import { type ComparisonOptions, describePromotion, readQueries } from '../evaluation';
import { print } from '../output';
import { type StartOptions, startAndWatch } from '../start';

type PromoteOptions = StartOptions & ComparisonOptions & { minOverlap?: number; adopt?: boolean };

export async function promote(collection: string, options: PromoteOptions): Promise<void> {
  const { id, connection, database, field, searchParams, minOverlap, adopt } = options;
  const given = await readQueries(options);
  const queries =
    given && !fitsInTemporal(given)
      ? await inEnvironment(options, (environment) =>
          storeQueries(environment.state(new AbortController().signal), given),
        )
      : given;
  const ended = await startAndWatch(options, (jobs, passed) =>
    jobs.promote(collection, { ...passed, id, connection, database, field, searchParams, minOverlap, adopt, queries }),
  );
  if (ended) print(options, ended.result, describePromotion(ended.result));
}
