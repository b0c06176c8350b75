import { stringify } from 'yaml';
import { describeRebuild, type Preview, previewJob } from '../../operations/preview';
import { inEnvironment } from '../environment';
import { bytes, number, records, table } from '../format';
import { type JobFileOptions, readJob } from '../job-file';
import { print } from '../output';

export async function plan(file: string, options: JobFileOptions & { rebuild?: boolean }): Promise<void> {
  const { input } = await readJob(file, options);
  const preview = await inEnvironment(options, (environment) =>
    previewJob(environment, { workflow: options.type, input, ...(options.rebuild && { rebuild: {} }) }),
  );
  print(options, preview, describe(preview));
}

function describe(preview: Preview): string {
  const { target, creates, via, why, tokens, fields, sample, guesses, settings, follow, warnings } = preview;
  const facts = [
    ['Rows', `about ${number(preview.rows)}`],
    ['Size', `about ${bytes(preview.bytes)}`],
    ['Chunks', number(preview.chunks)],
    ...(tokens === undefined ? [] : [['To embed', `about ${number(tokens)} tokens`]]),
    ...(preview.rebuild ? [['A rebuild', `would embed ${describeRebuild(preview.rebuild)}`]] : []),
    ['Target', `${target}${creates ? ' (to be created)' : ''}`],
    ['Write method', `${via}: ${why}`],
    ...(follow
      ? [['A follow', follow.why ? `would poll, because ${follow.why}` : "would read the database's log"]]
      : []),
  ];
  const mapping = fields.map(({ column = '(default)', columnType = '', field, fieldType, isKey }) => [
    column,
    columnType,
    '→',
    field,
    `${fieldType}${isKey ? ', primary key' : ''}`,
  ]);
  const sections = [
    table(facts),
    `The job, with its defaults:\n${describeSettings(settings)}`,
    `Columns and their fields:\n${table(mapping, '  ')}`,
    sample.length > 0 && `The first rows, as they would arrive:\n${records(sample, '  ')}`,
    guesses.length > 0 && `Inferred:\n${guesses.map((guess) => `  ${guess}`).join('\n')}`,
    follow?.missing.length && `To follow the log, have an administrator run:\n  ${follow.missing.join('\n  ')}`,
    warnings.map((warning) => `Warning: ${warning}`).join('\n'),
  ];
  return sections.filter(Boolean).join('\n\n');
}

/** As YAML, with a line for each part and each transform. */
function describeSettings(settings: Preview['settings']): string {
  const inline = (value: unknown) =>
    stringify(value, { collectionStyle: 'flow', lineWidth: 0, blockQuote: false, doubleQuotedAsJSON: true }).trimEnd();
  const lines = Object.entries(settings).flatMap(([key, value]) =>
    Array.isArray(value) && value.length > 0
      ? [`${key}:`, ...value.map((step) => `  - ${inline(step)}`)]
      : `${key}: ${inline(value)}`,
  );
  return lines.map((line) => `  ${line}`).join('\n');
}
