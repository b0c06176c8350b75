import type { FieldTraits } from './columns';

/** Milvus refuses a product quantiser whose `m` does not divide the dimension, so take the next one below that does. */
export function fitIndexes(traits: FieldTraits, dim: number): FieldTraits {
  const divisor = (m: unknown): number => (dim % Number(m) > 0 ? divisor(Number(m) - 1) : Number(m));
  const indexes = traits.indexes?.map((index) => {
    const params = { ...index.params };
    if (params.m) params.m = String(divisor(params.m));
    const inner = JSON.parse(params.params || '{}');
    if (inner.m) params.params = JSON.stringify({ ...inner, m: divisor(inner.m) });
    return { ...index, params };
  });
  return indexes ? { ...traits, indexes } : traits;
}
