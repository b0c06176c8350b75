import { packBundle, unpackBundle } from '../../formats/bundle';
import type { Metric } from '../../kernels/recall';

/** What is kept of the original vectors at one dimension. */
export interface Quality {
  dim: number;
  explainedVariance: number;
  recall: number;
}

export interface PcaModel {
  /** How many vectors it was learned from. */
  rows: number;
  dim: number;
  metric: Metric;
  /** By rising dimension, with `dim` among them. */
  curve: Quality[];
  mean: Float64Array;
  /** `dim` of them, one after another, by falling variance. */
  components: Float32Array;
}

const FORMAT = { kind: 'pca model', version: 1 };

export function packModel({ mean, components, ...meta }: PcaModel): Uint8Array {
  return packBundle(FORMAT, meta, [mean, components]);
}

export function unpackModel(file: Uint8Array): PcaModel {
  const { meta, sections } = unpackBundle<Omit<PcaModel, 'mean' | 'components'>>(FORMAT, file, 'The PCA model');
  // Copies, because sending a view to a thread would send the whole file.
  return { ...meta, mean: float64Of(sections[0]!).slice(), components: float32Of(sections[1]!).slice() };
}

export function float32Of(section: Uint8Array): Float32Array {
  return new Float32Array(section.buffer, section.byteOffset, section.length / Float32Array.BYTES_PER_ELEMENT);
}

export function float64Of(section: Uint8Array): Float64Array {
  return new Float64Array(section.buffer, section.byteOffset, section.length / Float64Array.BYTES_PER_ELEMENT);
}
