import type { Column } from '../../data/columns';

type Metric = NonNullable<Column['metric']>;

const METRICS: Record<string, Metric> = {
  l2: 'L2',
  ip: 'IP',
  cosine: 'COSINE',
  hamming: 'HAMMING',
  jaccard: 'JACCARD',
};

/** What the operator classes of a column's indexes say of how it is searched. */
export function metricOf({ name, type }: Column, classes: string[]): { metric?: Metric; warning?: string } {
  // An index of a vector's bits only picks candidates for another metric.
  const own = classes.filter((each) => each.startsWith('bit_') === (type === 'BinaryVector'));
  const distances = [
    ...new Set(own.flatMap((each) => /^[a-z]+_(l1|l2|ip|cosine|hamming|jaccard)_ops$/.exec(each)?.[1] ?? [])),
  ];
  if (distances.length === 0) return {};
  const indexed = `The column "${name}" is indexed for the distance ${distances.join(' and for ')}`;
  const metric = distances.map((distance) => METRICS[distance]).find(Boolean);

  if (type === 'SparseFloatVector') {
    if (distances.includes('ip')) return {};
    return { warning: `${indexed}. Milvus searches sparse vectors by inner product only, so results may differ.` };
  }
  if (!metric) return { warning: `${indexed}, which Milvus lacks. Choose another with the sink's \`metric\`.` };
  if (distances.length === 1) return { metric };
  return { metric, warning: `${indexed}. A new collection gets ${metric}, unless the sink sets \`metric\`.` };
}
