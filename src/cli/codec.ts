import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { DataConverter, PayloadCodec } from '@temporalio/common';
import { JobError, messageOf } from '../job/errors';
import type { Options } from './options';

/** The payload codecs that the module of `--codec` exports by default: one, or a list. */
export async function dataConverterOf({ codec: path }: Options): Promise<DataConverter | undefined> {
  if (!path) return undefined;
  const loaded = await import(pathToFileURL(resolve(path)).href).catch((error) => {
    throw new JobError('BadInput', `The codec ${path} cannot be loaded: ${messageOf(error)}. Check --codec.`);
  });
  // TypeScript that was compiled to CommonJS has its default export one level down.
  const payloadCodecs: Partial<PayloadCodec>[] = [await (loaded.default?.default ?? loaded.default)].flat();
  const isCodec = (codec: Partial<PayloadCodec>): codec is PayloadCodec =>
    typeof codec?.encode === 'function' && typeof codec.decode === 'function';
  if (payloadCodecs.length > 0 && payloadCodecs.every(isCodec)) return { payloadCodecs };
  throw new JobError(
    'BadInput',
    `${path} exports no codec. Make its default export an object with \`encode\` and \`decode\`, or a list of such.`,
  );
}
