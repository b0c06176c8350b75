import { z } from 'zod';
import { type EncoderOptions, searchCollection } from '../../operations/search';
import { inEnvironment } from '../environment';
import { records } from '../format';
import type { Options } from '../options';
import { print } from '../output';

type SearchOptions = Options & Omit<EncoderOptions, 'collection'> & { limit: number };

export async function search(collection: string, query: string, options: SearchOptions): Promise<void> {
  const { connection, database, field, limit } = options;
  const target = { collection, connection, database, field };
  const hits = await inEnvironment(options, (environment) =>
    searchCollection(environment, target, asVector(query) ?? query, limit),
  );
  const rows = hits.map(({ score, row }) => ({ '(score)': score.toFixed(4), ...row }));
  print(options, hits, hits.length > 0 ? records(rows) : 'Nothing was found.');
}

function asVector(query: string): number[] | undefined {
  try {
    return z.array(z.number()).parse(JSON.parse(query));
  } catch {
    return undefined;
  }
}
