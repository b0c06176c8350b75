import { viewAs } from '../data/bytes';

export interface Tensor {
  shape: number[];
  values: Float32Array;
}

/** The pieces of a safetensors file: the length of a JSON header, that header, and the tensors' bytes. */
export function packSafetensors(tensors: Record<string, Tensor>): Uint8Array[] {
  let end = 0;
  const entries = Object.entries(tensors).map(([name, { shape, values }]) => {
    end += values.byteLength;
    return [name, { dtype: 'F32', shape, data_offsets: [end - values.byteLength, end] }];
  });
  const json = JSON.stringify(Object.fromEntries(entries));
  const header = Buffer.from(json.padEnd(8 * Math.ceil(json.length / 8)));
  const length = viewAs(Uint8Array, BigUint64Array.of(BigInt(header.length)));
  return [length, header, ...Object.values(tensors).map(({ values }) => viewAs(Uint8Array, values))];
}
