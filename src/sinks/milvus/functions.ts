// Full-text search, and the other functions by which the server fills fields.

import { isDeepStrictEqual } from 'node:util';
import type { CollectionFunction, CollectionSchema } from '../../data/collection';
import { type Column, typeName } from '../../data/columns';
import { JobError } from '../../job/errors';
import type { SinkSpec } from '../../job/sinks';
import { schemaYaml } from '../../job/yaml';
import type { Server } from '../../milvus/server';
import { findField } from './match';
import type { Models } from './settings';

type Spec = SinkSpec<'milvus'>;
type Parts = Pick<CollectionSchema, 'fields' | 'functions'>;

const LITE_TOKENIZERS = ['standard', 'jieba'];

export function isBm25({ type }: CollectionFunction): boolean {
  return type.toUpperCase() === 'BM25';
}

/** The functions of a new collection, and its fields as those need them. */
export function withFunctions(given: Column[], spec: Spec, { server, live, source }: Models) {
  const warnings: string[] = [];
  const functions: CollectionFunction[] = [];
  const isFree = ({ name }: Column) =>
    ![...given, ...functions.flatMap(({ outputs }) => outputs)].some((field) => field.name === name);
  const add = (each: CollectionFunction, inputs: (Column | undefined)[]) => {
    if (!inputs.every((field) => field?.type === 'VarChar') || !each.outputs.every(isFree)) return;
    if (!functions.some(({ name }) => name === each.name))
      functions.push({ ...each, inputs: inputs.map((field) => field!.name) });
  };
  const fieldNamed = (name: string) => given.find((field) => field.name === name);
  for (const each of live?.functions ?? []) add(each, each.inputs.map(fieldNamed));
  for (const each of source?.functions ?? []) {
    add(each, each.inputs.map(fieldNamed));
    if (!functions.some(({ name }) => name === each.name))
      warnings.push(
        `The function "${each.name}" is not copied, since the job does not keep "${each.inputs.join('" and "')}" as text.`,
      );
  }
  if (functions[0] && !server.has('functions')) {
    throw new JobError(
      'BadInput',
      `The function "${functions[0].name}" cannot be copied. ${server.whyNot('functions')}. Create the collection without it first.`,
    );
  }

  let fields = given;
  const wanted = fullTextOf(spec, given, server);
  if (wanted) {
    const { field, analyzer } = wanted;
    const params = {
      ...field.milvus?.params,
      enable_analyzer: 'true',
      ...(analyzer && { analyzer_params: JSON.stringify(analyzer) }),
    };
    fields = fields.map((each) => (each === field ? { ...field, milvus: { ...field.milvus, params } } : each));
    if (!bm25Of(functions, field)) functions.push(newBm25(field, isFree));
  }
  if (!server.has('nullableFunctionInput')) {
    const isInput = ({ name }: Column) => functions.some(({ inputs }) => inputs.includes(name));
    const nullable = fields.filter((field) => isInput(field) && field.nullable);
    fields = fields.map((field) =>
      nullable.includes(field) ? { ...field, nullable: false, default: field.default ?? '' } : field,
    );
    for (const { name, default: value } of nullable) {
      if (value === undefined)
        warnings.push(`Milvus allows no null in "${name}", which a function reads, so a null is stored as empty text.`);
    }
  }
  return { parts: { fields, functions } satisfies Parts, warnings };
}

/** Refuses `fullText` where an existing collection has none on that field. Gives the difference if only its analyzer is another. */
export function checkFullText(spec: Spec, { fields, functions }: Parts, server: Server): string[] {
  const wanted = fullTextOf(spec, fields, server);
  if (!wanted) return [];
  const { field, analyzer } = wanted;
  if (!bm25Of(functions, field)) {
    throw new JobError(
      'BadInput',
      `"${spec.collection}" has no full-text search on "${field.name}", and Milvus cannot add that to rows that are stored. ` +
        'Load into a new `collection`, or use `mode: replace` if this one is an alias.',
    );
  }
  const actual = JSON.parse(field.milvus?.params?.analyzer_params ?? '{"type":"standard"}');
  return !analyzer || isDeepStrictEqual(analyzer, actual)
    ? []
    : [`the analyzer of "${field.name}" is ${JSON.stringify(actual)}`];
}

function bm25Of(functions: CollectionFunction[], { name }: Column): CollectionFunction | undefined {
  return functions.find((each) => isBm25(each) && each.inputs.includes(name));
}

function newBm25({ name }: Column, isFree: (field: Column) => boolean): CollectionFunction {
  const output: Column = { name: `${name}_bm25`, type: 'SparseFloatVector', nullable: false };
  if (isFree(output)) return { name: output.name, type: 'BM25', inputs: [name], outputs: [output], params: {} };
  throw new JobError(
    'BadInput',
    `\`fullText\` needs the name "${output.name}", which a column has. Rename that with a \`select\` transform.`,
  );
}

function fullTextOf(
  { fullText }: Spec,
  fields: Column[],
  server: Server,
): { field: Column; analyzer?: object } | undefined {
  if (fullText === undefined) return undefined;
  if (!server.has('functions')) {
    throw new JobError('BadInput', `${server.whyNot('functions')}. Leave \`fullText\` out, or use a newer server.`);
  }
  const { field: name, analyzer: given } =
    typeof fullText === 'string' ? { field: fullText, analyzer: undefined } : fullText;
  const field = findField(fields, name, 'fullText');
  if (field.type !== 'VarChar') {
    throw new JobError(
      'BadInput',
      `\`fullText\` needs text, and "${field.name}" is ${typeName(field)}. Set ${schemaYaml([field.name, { type: 'VarChar' }])} in the sink.`,
    );
  }
  // Jieba is a tokenizer, where the other names are whole analyzers.
  const analyzer = typeof given === 'string' ? { [given === 'jieba' ? 'tokenizer' : 'type']: given } : given;
  const tokenizer = analyzer?.tokenizer ?? analyzer?.type ?? 'standard';
  const kind = typeof tokenizer === 'object' ? (tokenizer as { type?: string }).type : tokenizer;
  if (!server.has('namedAnalyzers') && !LITE_TOKENIZERS.includes(`${kind}`)) {
    throw new JobError('BadInput', `${server.whyNot('namedAnalyzers')}. Leave \`analyzer\` out, or use a full server.`);
  }
  return { field, analyzer };
}
