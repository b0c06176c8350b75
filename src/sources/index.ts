import type { SourceSpec } from '../job/sources';
import { databricksSource } from './databricks';
import { deltaSource } from './delta';
import { filesSource } from './files';
import { milvusSource } from './milvus';
import { mysqlSource } from './mysql';
import { rowsSource } from './rows';
import type { Source, SourceContext } from './source';

const sources: { [Type in SourceSpec['type']]: (spec: SourceSpec<Type>, context: SourceContext) => Source } = {
  databricks: databricksSource,
  delta: deltaSource,
  files: filesSource,
  milvus: milvusSource,
  mysql: mysqlSource,
  rows: rowsSource,
};

export function openSource(spec: SourceSpec, context: SourceContext): Source {
  return sources[spec.type](spec as never, context);
}
