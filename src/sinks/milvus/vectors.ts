// Which columns of a new collection are its vectors, where neither the source nor the job says.

import type { RecordBatch } from 'apache-arrow';
import { dataOf } from '../../data/batches';
import { type Column, isVector } from '../../data/columns';
import {
  dominantLength,
  examineBytes,
  isLooseList,
  mayHoldVectors,
  presentValues,
  sampledNumbers,
  whyNoVector,
} from '../../data/infer';
import { PACKED_BYTES } from '../../data/packed';
import { JobError } from '../../job/errors';
import { type FieldOverride, PACKINGS } from '../../job/sinks';
import { schemaYaml } from '../../job/yaml';

const VECTOR_WORDS = /\b(vec|vecs|vectors?|emb|embs|embed|embeds|embeddings?|features|dense)\b/;
const OTHER_WORDS =
  /\b(loc|location|coord\w*|lat\w{0,3}|lon|lng|geo\w*|gps|point|pos|position|b?box|bounds|rgba?|colou?r|size|prices?|ratings?|scores?|range|history|uuid|guid|hash|md5|sha\d*)\b/;
/** From this length on, a list of numbers is rarely anything but a vector. */
const LONG = 32;

export interface VectorChoice {
  vectors: Column[];
  guesses: string[];
}

/**
 * Picks among `columns`, whose types nobody has declared. `hasVector` says whether the collection has a vector anyway.
 * A list that is not picked stays exact, so a doubt is settled that way unless it would leave no vector at all.
 */
export function chooseVectors(columns: Column[], sample: RecordBatch, hasVector: boolean): VectorChoice {
  const candidates = columns.filter((column) => column.dim || mayBePacked(column, sample));
  const isPlain = (column: Column) => column.type !== 'Bytes' && !isLooseList(column, sample);
  const sure = candidates.filter((column) => isPlain(column) && isSurelyVector(column, sample));
  const vectors = hasVector || sure.length > 0 ? sure : likeliest(candidates, sample, isPlain);

  const unread = vectors.find(({ dim }) => !dim);
  if (unread) throw unknownPacking(unread, sample);
  const passedOver = candidates.filter((column) => !vectors.includes(column) && (column.dim || isNamed(column)));
  return {
    vectors,
    guesses: [
      ...vectors.map(
        (column) =>
          `"${column.name}" is a vector, since ${evidenceFor(column)}. If not, set ${schemaYaml(asData(column))}.`,
      ),
      ...passedOver.map(
        (column) =>
          `"${column.name}" is stored as it is, since another column is more like the vector. ` +
          `If it is one too, set ${schemaYaml(asVector(column, sample))}.`,
      ),
    ],
  };
}

/** Narrows the candidates by each sign in turn, and stops if more than one is left that no name vouches for. */
function likeliest(candidates: Column[], sample: RecordBatch, isPlain: (column: Column) => boolean): Column[] {
  const narrow = (some: Column[], passes: (column: Column) => boolean) =>
    some.some(passes) ? some.filter(passes) : some;
  const named = candidates.filter(isNamed);
  if (named.length > 0) return named;
  let left = narrow(candidates, (column) => !looksLikeData(column, sample));
  left = narrow(left, (column) => column.dim !== undefined);
  left = narrow(left, (column) => column.type === 'Bytes' || isPlain(column));
  if (left.length <= 1) return left;
  throw severalVectors(
    left,
    sample,
    `The columns ${left.map(({ name }) => `"${name}"`).join(' and ')} could each be the vector.`,
    ` For all of them, set ${schemaYaml(...left.map((column) => asVector(column, sample)))}.`,
  );
}

export function severalVectors(columns: Column[], sample: RecordBatch, problem: string, more = ''): JobError {
  const choices = columns.map((column) => {
    const others = columns.filter((other) => other !== column).map(asData);
    const own = isVector(column) ? [] : [asVector(column, sample)];
    return ` To make "${column.name}" the vector, set ${schemaYaml(...own, ...others)} in the sink.`;
  });
  return new JobError('BadInput', `${problem}${choices.join('')}${more}`);
}

function isSurelyVector(column: Column, sample: RecordBatch): boolean {
  if (isNamed(column)) return true;
  const numbers = sampledNumbers(column, sample);
  const isSmall = numbers.every((number) => Math.abs(number) < 10);
  const isSigned = numbers.some((number) => number < 0);
  if (column.dim! >= LONG) return isSigned || isSmall || numbers.every(isFloat32);
  return column.dim! > 4 && isSmall && !OTHER_WORDS.test(wordsOf(column));
}

/** By its name, or by large numbers that float32 would round, such as degrees and prices. */
function looksLikeData(column: Column, sample: RecordBatch): boolean {
  const isMeasured = (number: number) => Math.abs(number) >= 10 && !isFloat32(number);
  return OTHER_WORDS.test(wordsOf(column)) || sampledNumbers(column, sample).some(isMeasured);
}

const isFloat32 = (number: number) => Math.fround(number) === number;
const isNamed = (column: Column) => VECTOR_WORDS.test(wordsOf(column));

function wordsOf({ name }: Column): string {
  return name
    .replace(/(\p{Ll})(\p{Lu})/gu, '$1 $2')
    .replace(/_|(?<!md|sha\d*)\d+/gi, ' ')
    .toLowerCase();
}

function mayBePacked(column: Column, sample: RecordBatch): boolean {
  if (column.type !== 'Bytes') return false;
  const { bytes, packings } = examineBytes(column, sample);
  return packings.length > 0 || (isNamed(column) && bytes !== undefined);
}

function evidenceFor({ type, dim }: Column): string {
  return type === 'Bytes'
    ? `its ${4 * dim!} bytes are sane as ${dim} float32 numbers and as nothing else`
    : `its first rows hold ${dim} numbers each`;
}

function asVector(column: Column, sample: RecordBatch): [string, FieldOverride] {
  if (column.type !== 'Bytes') return [column.name, { type: 'FloatVector' }];
  return [column.name, { packed: examineBytes(column, sample).packings[0] ?? 'float32' }];
}

function asData(column: Column): [string, FieldOverride] {
  if (isVector(column)) return [column.name, { type: 'JSON' }];
  return [column.name, { type: column.type === 'Bytes' ? 'VarChar' : (column.type as FieldOverride['type']) }];
}

export function unknownPacking(column: Column, sample: RecordBatch): JobError {
  const { bytes = 0, packings } = examineBytes(column, sample);
  const possible = packings.length > 0 ? packings : PACKINGS.filter((packed) => bytes % PACKED_BYTES[packed] === 0);
  const choices = possible.map(
    (packed) => `for ${bytes / PACKED_BYTES[packed]} ${packed} numbers, set ${schemaYaml([column.name, { packed }])}`,
  );
  choices.push(`for ${8 * bytes} bits, set ${schemaYaml([column.name, { type: 'BinaryVector' }])}`);
  return new JobError(
    'BadInput',
    `The column "${column.name}" has ${bytes} bytes in each row, and bytes do not say what numbers they hold. ` +
      `In the sink: ${choices.join('; ')}.`,
  );
}

/** The error for rows without a vector. It names each column that comes close. */
export function noVector(columns: Column[], sample: RecordBatch): JobError {
  const findings = columns.flatMap((column) => {
    const finding = whyNoVector(column, sample) ?? nearMiss(column, sample);
    return finding ? [` The column "${column.name}" ${finding}.`] : [];
  });
  return new JobError(
    'BadInput',
    `A collection needs a vector field, and no column looks like one.${findings.slice(0, 5).join('')} Add an \`embed\` ` +
      'transform, or name the column in the sink, as in `schema: { vec: { type: FloatVector, dim: 768 } }`.',
  );
}

function nearMiss(column: Column, sample: RecordBatch): string | undefined {
  const { name, elementType } = column;
  if (sample.numRows > 0 && mayHoldVectors(column) && dataOf(sample, name).nullCount === sample.numRows) {
    return `is null in the first ${sample.numRows} rows: if it is the vector, leave out the rows that lack one, or give its \`type\` and \`dim\``;
  }
  if (!elementType?.startsWith('Int')) return undefined;
  const dim = dominantLength(presentValues<unknown[]>(column, sample).map(({ length }) => length));
  return dim
    ? `holds lists of integers: if it is the vector, set ${schemaYaml([name, { type: 'FloatVector', dim }])}`
    : undefined;
}
