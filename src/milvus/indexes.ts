import type { IndexDefinition } from '../data/columns';
import { sum } from '../data/numbers';
import { JobError } from '../job/errors';
import type { Milvus } from './client';
import { fromPairs, type KeyValue, toPairs } from './protos';
import type { Server } from './server';
import { Code, ignoring, isFailure } from './status';
import { callPatiently, waitForWork } from './wait';

interface IndexMessage {
  indexName: string;
  fieldName: string;
  params: KeyValue[];
  state: string;
  indexedRows: string;
  indexStateFailReason: string;
}

export interface FieldIndex {
  field: string;
  definition: IndexDefinition;
}

export async function describeIndexes(milvus: Milvus, name: string): Promise<FieldIndex[]> {
  const indexes = await listIndexes(milvus, name);
  return indexes.map((index) => ({ field: index.fieldName, definition: toDefinition(index) }));
}

/** What an index covers inside its field, however the path is spelled. A field has at most one index for each. */
export function pathOf({ params, dynamicKey }: IndexDefinition, field: string): string {
  const path = `${JSON.parse(params.params || '{}').json_path ?? dynamicKey ?? ''}`;
  const steps = path.split(/[[\]"'/]+/).filter(Boolean);
  return (steps[0] === field ? steps.slice(1) : steps).join('/');
}

/** Starts to build an index. One of the same type and metric that is already on the field counts as this one. */
export async function createIndex(milvus: Milvus, name: string, field: string, index: IndexDefinition): Promise<void> {
  const server = await milvus.server();
  const params = forServer(index.params, server);
  const fieldName = index.dynamicKey ?? field;
  const request = { collectionName: name, fieldName, indexName: index.name, extraParams: toPairs(params) };
  try {
    await callPatiently(milvus, 'CreateIndex', request);
  } catch (error) {
    if (!isFailure(error)) throw error;
    if (!/already exist|at most one|multiple indexes/i.test(error.reason)) {
      // Milvus Lite keeps an index that it has refused, which would block the corrected one.
      if (server.kind === 'lite' && error.code !== Code.noAnswer) await dropRefused(milvus, request);
      throw error;
    }
    const isSame = ({ field: other, definition }: FieldIndex) =>
      other === fieldName &&
      definition.params.index_type === params.index_type &&
      definition.params.metric_type === params.metric_type;
    if (!(await describeIndexes(milvus, name)).some(isSame)) throw error;
  }
}

async function dropRefused(milvus: Milvus, request: { collectionName: string; fieldName: string }): Promise<void> {
  const indexes = await listIndexes(milvus, request.collectionName);
  if (!indexes.some(({ fieldName }) => fieldName === request.fieldName)) return;
  await milvus.call('ReleaseCollection', request);
  await milvus.call('DropIndex', request);
  await milvus.call('LoadCollection', request);
}

export async function awaitIndexes(milvus: Milvus, name: string, holdMs?: number): Promise<void> {
  const look = async () => {
    const indexes = await listIndexes(milvus, name);
    const failed = indexes.find(({ state }) => state === 'Failed');
    if (failed) {
      const problem = `Milvus could not index "${name}.${failed.fieldName}": ${failed.indexStateFailReason}`;
      throw new JobError('Refused', `${problem}. Drop that index, and choose another with the sink's \`index\`.`);
    }
    if (indexes.every(({ state }) => state === 'Finished')) return 'done';
    return sum(indexes.map(({ indexedRows }) => Number(indexedRows)));
  };
  await waitForWork(milvus, `indexing "${name}"`, look, holdMs);
}

async function listIndexes(milvus: Milvus, name: string): Promise<IndexMessage[]> {
  const reply = await milvus
    .call<{ indexDescriptions: IndexMessage[] }>('DescribeIndex', { collectionName: name })
    .catch(ignoring(Code.noIndex));
  return reply?.indexDescriptions ?? [];
}

/** Clients put build parameters either inside `params` or beside it. Only the first form suits every server. */
function toDefinition({ indexName, fieldName, params: pairs }: IndexMessage): IndexDefinition {
  const { index_type, metric_type, params, dim: _, ...beside } = fromPairs(pairs);
  const inside = Object.entries(beside).map(([key, text]) => [key, /^\d+(\.\d+)?$/.test(text) ? Number(text) : text]);
  const build = { ...JSON.parse(params || '{}'), ...Object.fromEntries(inside) };
  // The server names the index of a JSON path like `meta/k`, and refuses such a name from a client.
  const isNamedByServer = indexName === fieldName || /^_default_idx|\W/.test(indexName);
  return {
    ...(!isNamedByServer && { name: indexName }),
    params: {
      ...(index_type && { index_type }),
      ...(metric_type && metric_type !== 'NONE' && { metric_type }),
      ...(Object.keys(build).length > 0 && { params: JSON.stringify(build) }),
    },
  };
}

/** A scalar index changes no result, so a server that lacks its type gets the type that it has. */
export function forServer(params: Record<string, string>, server: Server): Record<string, string> {
  if (params.metric_type !== undefined) return params;
  if (!server.has('sortedIndex')) return { index_type: 'INVERTED' };
  return server.has('invertedIndex') || ['Trie', 'STL_SORT'].includes(params.index_type ?? '') ? params : {};
}
