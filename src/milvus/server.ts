import type { FieldType } from '../data/columns';
import { FEATURES, type FeatureName } from './features';

export interface Server {
  kind: 'milvus' | 'lite' | 'zilliz';
  /** As the server words it. */
  version: string;
  /** A field type that is not among the features is one that every server has. */
  has(feature: FeatureName | FieldType): boolean;
  /** "Sparse vectors need Milvus 2.4 or later, and this server is v2.3.5" */
  whyNot(feature: FeatureName | FieldType): string;
}

/** Taken for builds that give no number. */
const ASSUMED_VERSION = '2.6.0';
const LATEST_PATCH = 999;

export function serverOf(version: string, isZilliz: boolean): Server {
  // The whole server from PyPI calls itself `v2.3.5-lite`, and is not Milvus Lite.
  const isLite = version.startsWith('milvus_lite');
  const kind = isLite ? 'lite' : isZilliz || /zilliz/i.test(version) ? 'zilliz' : 'milvus';
  const numbers = /\d+\.\d+(\.\d+)?/.exec(version)?.[0] ?? ASSUMED_VERSION;
  // Zilliz Cloud names only the line of releases, and keeps its clusters patched.
  const own = rank(numbers, kind === 'zilliz' ? LATEST_PATCH : 0);

  return {
    kind,
    version,
    has(name) {
      if (!isFeature(name)) return true;
      const { since, lite } = FEATURES[name];
      const first = since.findLast((each) => Number.parseInt(each, 10) <= Number.parseInt(numbers, 10));
      return isLite ? lite : first !== undefined && own >= rank(first);
    },
    whyNot(name) {
      const { title, since } = FEATURES[name as FeatureName];
      return `${title} need Milvus ${since[0]} or later, and this server is ${isLite ? 'Milvus Lite' : version}`;
    },
  };
}

function isFeature(name: string): name is FeatureName {
  return Object.hasOwn(FEATURES, name);
}

function rank(version: string, defaultPatch = 0): number {
  const [major = 0, minor = 0, patch = defaultPatch] = version.split('.').map(Number);
  return (major * 1000 + minor) * 1000 + patch;
}
