import type { TransformSpec } from '../job/transforms';
import { customTransform } from './custom';
import { embedTransform } from './embed';
import { filterTransform } from './filter';
import { joinTransform } from './join';
import { keyTransform } from './key';
import { normalizeTransform } from './normalize';
import { pcaTransform } from './pca';
import { selectTransform } from './select';
import { splitTransform } from './split';
import type { Transform, TransformContext } from './transform';
import { truncateTransform } from './truncate';

export function openTransform(spec: TransformSpec, context: TransformContext): Transform {
  switch (spec.type) {
    case 'embed':
      return embedTransform(spec, context);
    case 'pca':
      return pcaTransform(spec, context);
    case 'normalize':
      return normalizeTransform(spec);
    case 'truncate':
      return truncateTransform(spec);
    case 'select':
      return selectTransform(spec);
    case 'filter':
      return filterTransform(spec);
    case 'join':
      return joinTransform(spec, context);
    case 'key':
      return keyTransform(spec);
    case 'split':
      return splitTransform(spec, context);
    case 'custom':
      return customTransform(spec, context);
  }
}
