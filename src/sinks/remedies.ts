import type { BadRow } from '../data/batches';
import { MAX_VARCHAR_BYTES } from '../job/sinks';
import { schemaYaml, yamlName } from '../job/yaml';
import type { FieldMapping } from './sink';

const TOO_LONG = /^has (\d+) bytes, over the limit/;
const NO_INTEGER = /^holds a number that is not (an integer|in the range of Int(8|16|32))/;

/** Where a value is sound and only its field is too narrow, fixing the source is no remedy. This adds those that are. */
export function withRemedy(bad: BadRow, { field, from }: Pick<FieldMapping, 'field' | 'from'>, isKey = false): BadRow {
  if (isKey || !from) return bad;
  const inNewCollection = (override: object) =>
    `set ${schemaYaml([field.name, override])} in the sink, and load into a new \`collection\` or with \`mode: replace\``;

  const bytes = Number(TOO_LONG.exec(bad.reason)?.[1]);
  if (bytes && field.type === 'VarChar') {
    const remedies = [
      `cut it with ${schemaYaml([field.name, { overflow: 'truncate' }])} in the sink`,
      `divide it into passages with the transform \`{ type: split, from: ${yamlName(from.name)} }\``,
      'leave the column out with a `select` transform',
      ...(bytes <= MAX_VARCHAR_BYTES ? [inNewCollection({ maxLength: MAX_VARCHAR_BYTES })] : []),
    ];
    return { ...bad, reason: `${bad.reason}; ${remedies.join('; or ')}` };
  }
  const misfit = NO_INTEGER.exec(bad.reason)?.[1];
  if (!misfit || !field.type.startsWith('Int') || field.dim) return bad;
  const type = misfit === 'an integer' ? 'Double' : 'Int64';
  return { ...bad, reason: `${bad.reason}; for a field of type ${type}, ${inNewCollection({ type })}` };
}
