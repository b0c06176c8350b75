import { viewAs } from '../../data/bytes';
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
  return {
    ...meta,
    mean: viewAs(Float64Array, sections[0]!).slice(),
    components: viewAs(Float32Array, sections[1]!).slice(),
  };
}
