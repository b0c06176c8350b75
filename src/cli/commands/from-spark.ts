import { stringify } from 'yaml';
import { fromSparkOptions, parseSparkOptions } from '../../config/from-spark';
import { readText } from '../../config/load';
import type { Options } from '../options';
import { print, tell } from '../output';

export async function fromSpark(file: string, options: Options): Promise<void> {
  const result = fromSparkOptions(parseSparkOptions(await readText(file, 'Check the path.')));
  const { connections, sink, warnings } = result;
  const documents = [
    `# For temporal-milvus.yaml\n${stringify({ staging: { connection: 'bucket' }, connections })}`,
    `# For the job, beside its \`source\`\n${stringify({ sink })}`,
  ];
  print(options, result, documents.join('---\n').trimEnd());
  for (const warning of warnings) tell(`Warning: ${warning}`);
}
