import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { RecordBatch } from 'apache-arrow';
import type { z } from 'zod';
import { Connections } from '../../config/connections';
import { type Config, configSchema } from '../../config/schema';
import { parseWith } from '../../job/parse';
import { type SourceSpec, sourceSchema } from '../../job/sources';
import { DirectoryStore } from '../../storage/directory';
import { milvusSource } from './index';

/** The keys of the `milvus` source. */
export interface ReadCollectionOptions extends Omit<Extract<z.input<typeof sourceSchema>, { type: 'milvus' }>, 'type'> {
  /** Stops the reading, which then throws the signal's reason. */
  signal?: AbortSignal;
  /** Told what a job's report would warn of, such as keys that were inserted twice. */
  onWarning?(warning: string): void;
}

/** Only a chunk's keys are held at once, never its rows. */
const CHUNK_ROWS = 500_000;

/** Every live row of a collection, as Arrow batches, without Temporal. Nothing is retried: any error is thrown. */
export async function* readMilvusCollection(
  config: Pick<Config, 'connections'>,
  { signal, onWarning, ...keys }: ReadCollectionOptions,
): AsyncIterable<RecordBatch> {
  const specs = parseWith(configSchema.shape.connections, config.connections, "The configuration's `connections`");
  const spec = parseWith(sourceSchema, { ...keys, type: 'milvus' }, 'The source') as SourceSpec<'milvus'>;
  const ended = new AbortController();
  const context = {
    connections: new Connections(specs),
    signal: signal ? AbortSignal.any([signal, ended.signal]) : ended.signal,
  };
  const folder = await mkdtemp(join(tmpdir(), 'temporal-milvus-read-'));
  try {
    const scratch = new DirectoryStore(folder, context.signal);
    const source = milvusSource(spec, context);
    const first = await source.describe();
    const { chunks, description = first } = await source.split(first, CHUNK_ROWS, scratch);
    for (const warning of description.warnings) onWarning?.(warning);
    for (const { part } of chunks) yield* source.read(description, part, scratch);
  } finally {
    ended.abort();
    await context.connections.close();
    await rm(folder, { recursive: true, force: true });
  }
}
