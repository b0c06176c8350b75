import type { FieldType } from '../data/columns';

export interface Server {
  kind: 'milvus' | 'lite' | 'zilliz';
  /** As the server words it. */
  version: string;
  /** Whether it speaks the API of this Milvus version. */
  atLeast(version: string): boolean;
  /** Whether fields can be nullable and have defaults. */
  hasNulls: boolean;
  supports(type: FieldType): boolean;
}

const TYPES_SINCE: Partial<Record<FieldType, string>> = {
  Float16Vector: '2.4',
  BFloat16Vector: '2.4',
  SparseFloatVector: '2.4',
  Int8Vector: '2.6',
};
const NOT_IN_LITE: FieldType[] = ['BinaryVector', 'Float16Vector', 'BFloat16Vector', 'Int8Vector'];
/** Taken for Milvus Lite, whose numbers are its own, and for builds that give none. */
const ASSUMED_VERSION = '2.6.0';

export function serverOf(version: string, isZilliz: boolean): Server {
  // The whole server from PyPI calls itself `v2.3.5-lite`, and is not Milvus Lite.
  const isLite = version.startsWith('milvus_lite');
  const kind = isLite ? 'lite' : isZilliz || /zilliz/i.test(version) ? 'zilliz' : 'milvus';
  const numbers = (isLite ? undefined : /\d+\.\d+(\.\d+)?/.exec(version)?.[0]) ?? ASSUMED_VERSION;
  const atLeast = (wanted: string) => rank(numbers) >= rank(wanted);
  return {
    kind,
    version,
    atLeast,
    hasNulls: atLeast('2.5'),
    supports: (type) => (isLite ? !NOT_IN_LITE.includes(type) : atLeast(TYPES_SINCE[type] ?? '0')),
  };
}

function rank(version: string): number {
  const [major = 0, minor = 0, patch = 0] = version.split('.').map(Number);
  return (major * 1000 + minor) * 1000 + patch;
}
