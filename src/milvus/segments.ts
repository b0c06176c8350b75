import { sum } from '../data/numbers';
import type { Milvus } from './client';
import { Code, ignoring } from './status';

const NO_SEGMENT = 600;

export interface SegmentInfo {
  segmentID: string;
  collectionID: string;
  partitionID: string;
  numRows: string;
  state: string;
  level: string;
  storageVersion: string;
}

export async function describeSegments(milvus: Milvus, collectionName: string): Promise<SegmentInfo[]> {
  const ask = () => milvus.call<{ infos: SegmentInfo[] }>('GetPersistentSegmentInfo', { collectionName });
  // The server takes the ids and then looks each up, and fails if a compaction ends in between.
  return ((await ask().catch(ignoring(NO_SEGMENT))) ?? (await ask())).infos;
}

/**
 * Milvus 2.3 keeps the segments of an import that failed, as one does when the server restarts. No query shows their
 * rows, but they are listed and counted, and one that was sealed is never flushed.
 */
export async function segmentsOfFailedImports(milvus: Milvus, collectionName: string): Promise<Set<string>> {
  const server = await milvus.server();
  if (server.kind !== 'milvus' || server.has('restImport')) return new Set();
  const reply = await milvus
    .call<{ tasks: { state: string; segmentIds: string[] }[] }>('ListImportTasks', { collectionName })
    .catch(ignoring(Code.notPermitted));
  const failed = reply?.tasks.filter(({ state }) => state.startsWith('ImportFailed'));
  return new Set(failed?.flatMap(({ segmentIds }) => segmentIds));
}

export async function rowsOfFailedImports(milvus: Milvus, collectionName: string): Promise<number> {
  const failed = await segmentsOfFailedImports(milvus, collectionName);
  if (failed.size === 0) return 0;
  const segments = await describeSegments(milvus, collectionName);
  return sum(segments.filter(({ segmentID }) => failed.has(segmentID)).map(({ numRows }) => Number(numRows)));
}
