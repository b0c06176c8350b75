import type { RecordBatch } from 'apache-arrow';
import { withColumn } from '../../data/batches';
import { buildData } from '../../data/build';
import type { Column } from '../../data/columns';
import { JobError } from '../../job/errors';
import type { ModelSpec } from '../../job/models';
import type { TransformSpec } from '../../job/transforms';
import { textReader } from '../embed/texts';
import { estimateTokens, tokenCounterOf } from '../embed/tokens';
import { columnsReadBy } from '../template-columns';
import type { TransformContext } from '../transform';
import type { SplitOptions } from './passages';

export const HEADING = 'heading';

const DEFAULT_CHARACTERS = 1000;
/** One vector for a longer text finds little, even where the model takes it. */
const MAX_DEFAULT_TOKENS = 512;
/** For a model whose limit is not known: that of the smallest common ones. */
const UNKNOWN_MODEL_TOKENS = 256;
/** However long the rest of a template is, a passage keeps this share of the model's limit. */
const MIN_SHARE = 1 / 4;

export interface Sizing {
  unit: 'tokens' | 'characters';
  size: number;
  overlap: number;
  /** Whose tokens are counted. */
  model?: ModelSpec;
  /** The model's `from`, where that adds other text to the passage. */
  template?: string;
}

/** `columns` are those that the step gives, with the passages in `to`. */
export async function planSizing(
  spec: TransformSpec<'split'>,
  { to, columns }: { to: string; columns: Column[] },
  later: TransformSpec[],
  context: TransformContext,
): Promise<{ sizing: Sizing; warnings: string[] }> {
  const embeds = later.filter((step) => step.type === 'embed');
  const readsOf = ({ from }: TransformSpec<'embed'>) => columnsReadBy(from, columns);
  // One that reads a column unknown here may read the passages under another name.
  const embed = embeds.find((step) => readsOf(step)?.includes(to)) ?? embeds.find((step) => !readsOf(step));
  const { unit = embed ? 'tokens' : 'characters', overlap = 0 } = spec;
  const counter = embed && unit === 'tokens' ? await tokenCounterOf(embed.model, context) : undefined;
  const usualTokens = Math.min(counter?.limit ?? UNKNOWN_MODEL_TOKENS, MAX_DEFAULT_TOKENS);
  const size = spec.size ?? (unit === 'tokens' ? usualTokens : DEFAULT_CHARACTERS);
  if (overlap >= size) {
    throw new JobError(
      'BadInput',
      `The split transform's \`overlap\` of ${overlap} leaves no room in a passage of ${size} ${unit}. ` +
        `Set \`overlap: ${Math.floor(size / 5)}\`, or a larger \`size\`.`,
    );
  }

  const warnings: string[] = [];
  if (counter && size > counter.limit) {
    warnings.push(
      `Passages of ${size} tokens are longer than the ${counter.limit} that the model takes, so it will cut some off. ` +
        "Remove the split transform's `size` to fit the model.",
    );
  }
  const hasTemplate = counter && embed && embed.from !== to && readsOf(embed) && size <= counter.limit;
  return {
    sizing: { unit, size, overlap, model: counter && embed?.model, template: hasTemplate ? embed.from : undefined },
    warnings,
  };
}

type OptionsOfRows = (batch: RecordBatch) => (row: number) => Omit<SplitOptions, 'format'>;

/** Gives the limits for each row's passages, which leave room for what the model's template adds to them. */
export async function openSizing(
  { unit, size, overlap, model, template }: Sizing,
  { to, columns }: { to: string; columns: Column[] },
  added: Column[],
  context: TransformContext,
): Promise<OptionsOfRows> {
  if (unit === 'characters') return () => () => ({ size, overlap });
  const counter = model && (await tokenCounterOf(model, context));
  const count = counter ? (text: string) => counter.count(text) : estimateTokens;
  if (!counter || !template) return () => () => ({ size, overlap, count });

  const reader = textReader(template, columns);
  const readsHeading = reader.reads.includes(HEADING) && added.some(({ name }) => name === HEADING);
  return (batch) => {
    // A full stop stands in for the passage, and also pays for a token that may form at its edge.
    const filled = added.reduce((rows, column) => {
      const values = new Array(batch.numRows).fill(column.name === to ? '.' : null);
      return withColumn(rows, column.name, buildData(column, values));
    }, batch);
    const { texts } = reader.read(filled);
    return (row) => {
      const room = counter.limit - count(texts[row]!);
      const sizeUnder = (heading: string) =>
        Math.min(size, Math.max(room - (readsHeading ? count(heading) : 0), Math.ceil(counter.limit * MIN_SHARE)));
      return { size, overlap, count, sizeUnder };
    };
  };
}
