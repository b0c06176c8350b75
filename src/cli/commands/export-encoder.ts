import { exportEncoder as write } from '../../operations/export';
import { configOf } from '../config';
import type { CollectionOptions } from '../options';
import { print } from '../output';

export async function exportEncoder(collection: string, options: CollectionOptions & { to: string }): Promise<void> {
  const { to, connection, database, field } = options;
  const result = await write(await configOf(options), { collection, to, connection, database, field });
  const lines = [
    `Wrote the encoder of "${result.collection}.${result.field}" to ${to}. Search that collection, and not its alias.`,
    result.isSentenceTransformer
      ? `In Python: SentenceTransformer(${JSON.stringify(to)}).encode(texts)`
      : `In Python, apply the steps in encoder.json to ${result.model ? `the vectors of "${result.model.name}"` : 'each query vector'}.`,
    ...result.warnings.map((warning) => `Warning: ${warning}`),
  ];
  print(options, result, lines.join('\n'));
}
