import { z } from 'zod';
import { type SearchOptions, searchCollection } from '../../operations/search';
import { inEnvironment } from '../environment';
import { records } from '../format';
import type { Options } from '../options';
import { print } from '../output';

export async function search(
  collection: string,
  query: string,
  options: Options & Omit<SearchOptions, 'collection'>,
): Promise<void> {
  const vector = options.mode === 'text' ? undefined : asVector(query);
  const hits = await inEnvironment(options, (environment) =>
    searchCollection(environment, vector ?? query, { ...options, collection }),
  );
  const rows = hits.map(({ score, row }) => ({ '(score)': score.toFixed(4), ...row }));
  const hint = options.filter ? ' Check the filter: beside a dynamic field, a misspelt name is no error.' : '';
  print(options, hits, hits.length > 0 ? records(rows) : `Nothing was found.${hint}`);
}

function asVector(query: string): number[] | undefined {
  try {
    return z.array(z.number()).parse(JSON.parse(query));
  } catch {
    return undefined;
  }
}
