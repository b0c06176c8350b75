import type { RecordBatch } from 'apache-arrow';
import { futureKeys } from '../../data/keys';
import type { Pipeline } from '../chunk/pipeline';
import { keyColumnAt, type Plan } from '../plan/plan';
import { splits } from './keys';

/**
 * Takes rows from where a sync compares them to where they are embedded. With `split`, `parentOf` gains the key of each
 * passage's row, by the passage's own key.
 */
export async function* rowsToEmbed(
  plan: Plan,
  pipeline: Pipeline,
  [batch, keys]: [RecordBatch, string[]],
  parentOf: Map<string, string>,
): AsyncIterable<RecordBatch> {
  if (!splits(plan)) return yield batch;
  const { scanAt, ledger } = plan.sync!;
  for await (const { batch: passages, parents } of pipeline.apply(batch, scanAt)) {
    if (passages.numRows === 0) continue;
    const passageKeys = futureKeys(passages, keyColumnAt(plan, scanAt + 1)!, plan.sink.key!);
    for (const [row, key] of passageKeys.entries()) parentOf.set(key!, keys[parents![row]!]!);
    for (const piece of pipeline.inSmallBatches(passages, scanAt + 1))
      yield* pipeline.transform(piece, scanAt + 1, ledger!.embedAt);
  }
}
