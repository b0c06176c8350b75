import { rollback as rollBack } from '../../operations/rollback';
import { inEnvironment } from '../environment';
import type { CollectionOptions } from '../options';
import { print } from '../output';

export async function rollback(collection: string, options: CollectionOptions): Promise<void> {
  const { connection, database } = options;
  const { from, to } = await inEnvironment(options, (environment) =>
    rollBack(environment, { collection, connection, database }),
  );
  print(
    options,
    { collection, from, to },
    `"${collection}" now points at "${to}". Roll back again to return to "${from}".\n` +
      'It lacks the changes since it was last live, until the next sync. To get them now, run the job.',
  );
}
