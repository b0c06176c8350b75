import { join } from 'node:path';
import { Field, type INamespace, Root, type Type } from 'protobufjs';
import { DIST } from '../util/dist';

export interface KeyValue {
  key: string;
  value: string;
}

/** Messages whose columns stay as bytes, for `wire/` to decode without an object per value. */
const COLUMN_HOLDERS = ['milvus.QueryResults', 'schema.SearchResultData'];

let loaded: Root | undefined;

/** Milvus's protos, which the build copies from the official SDK. They are slow to load, so only when needed. */
function root(): Root {
  if (loaded) return loaded;
  const protos: { default: INamespace } = require(join(DIST, 'protos', 'milvus.base.js'));
  loaded = Root.fromJSON(protos.default);
  for (const holder of COLUMN_HOLDERS) {
    const type = loaded.lookupType(`milvus.proto.${holder}`);
    const columns = type.fields.fieldsData!;
    type.remove(columns).add(new Field(columns.name, columns.id, 'bytes', 'repeated'));
  }
  // The reply to a write repeats every key and its position, which are not worth decoding.
  const written = loaded.lookupType('milvus.proto.milvus.MutationResult');
  written.remove(written.fields.IDs!).remove(written.fields.succIndex!);
  return loaded;
}

/** `name` is such as `schema.CollectionSchema`. */
export function messageType(name: string): Type {
  return root().lookupType(`milvus.proto.${name}`);
}

export function methodTypes(method: string): { request: Type; reply: Type } {
  const found = root().lookupService('milvus.proto.milvus.MilvusService').methods[method];
  if (!found) throw new RangeError(`Milvus has no call named ${method}`);
  found.resolve();
  return { request: found.resolvedRequestType!, reply: found.resolvedResponseType! };
}

/** Fields are in camel case (`collectionName`, `collectionID`); enums go by name and 64-bit integers as text. */
export function encodeMessage(type: Type, value: object): Uint8Array {
  return type.encode(type.fromObject(value)).finish();
}

export function decodeMessage<Value>(type: Type, bytes: Uint8Array): Value {
  return type.toObject(type.decode(bytes), { longs: String, enums: String, defaults: true }) as Value;
}

export function toPairs(record: Record<string, string | number | undefined>): KeyValue[] {
  return Object.entries(record).flatMap(([key, value]) => (value === undefined ? [] : [{ key, value: `${value}` }]));
}

export function fromPairs(pairs: KeyValue[]): Record<string, string> {
  return Object.fromEntries(pairs.map(({ key, value }) => [key, value]));
}
