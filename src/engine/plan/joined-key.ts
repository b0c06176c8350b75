import type { TransformSpec } from '../../job/transforms';
import { type Plan, shapeAt } from './plan';

/**
 * The job's transforms, and one that joins the key's columns into `to`. It comes as early as it can, since a sync must
 * know a row's key before it embeds: only a user's function must come first, which might drop the new column.
 */
export function withJoinedKey(route: Pick<Plan, 'input' | 'steps'>, to: string): TransformSpec[] {
  const specs = route.steps.map(({ spec }) => spec);
  const position = specs.findLastIndex(({ type }) => type === 'custom') + 1;
  const keeping = (spec: TransformSpec): TransformSpec => {
    if (spec.type !== 'select') return spec;
    return { ...spec, fields: Array.isArray(spec.fields) ? [...spec.fields, to] : { ...spec.fields, [to]: to } };
  };
  const key: TransformSpec = { type: 'key', to, from: shapeAt(route, position).key };
  return [...specs.slice(0, position), key, ...specs.slice(position).map(keeping)];
}
