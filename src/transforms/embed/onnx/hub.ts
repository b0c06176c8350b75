import { createWriteStream } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { JobError, type TransientErrorOptions } from '../../../job/errors';
import { EmbeddingOutage } from '../../../job/outages';
import { type Download, download, NoAnswer } from '../../../net/client';
import type { TransformContext } from '../../transform';

const STALL_MS = 120_000;
const NOTIFY_EVERY_MS = 2000;
const MEGABYTE = 1e6;

export function isHubName(name: unknown): name is string {
  return typeof name === 'string' && /^\w[\w.-]*(\/\w[\w.-]*)?$/.test(name);
}

/** Saves a file of a Hugging Face model under the same name in `folder`. The hub hides private models as if missing. */
export async function saveFromHub(
  model: string,
  file: string,
  folder: string,
  { signal, notify }: TransformContext,
): Promise<'saved' | 'missing' | 'forbidden'> {
  const { HF_ENDPOINT, HF_TOKEN } = process.env;
  const address = `${(HF_ENDPOINT || 'https://huggingface.co').replace(/\/+$/, '')}/${model}/resolve/main/${file}`;
  const token = HF_TOKEN?.trim();
  if (!/^https?:/i.test(address) || !URL.canParse(address) || new URL(address).username || /[^ -~]/.test(token ?? '')) {
    throw new JobError('BadInput', 'HF_ENDPOINT must be an address without a login, and HF_TOKEN a plain token.');
  }
  const url = new URL(address);

  async function* withProgress({ body, headers }: Download) {
    const total = Math.ceil(Number(headers['content-length']) / MEGABYTE);
    let bytes = 0;
    let notifiedAt = 0;
    for await (const piece of body) {
      bytes += piece.length;
      if (bytes >= MEGABYTE && Date.now() - notifiedAt >= NOTIFY_EVERY_MS) {
        notify(`Downloading ${model}: ${Math.floor(bytes / MEGABYTE)}${total ? ` of ${total}` : ''} MB`);
        notifiedAt = Date.now();
      }
      yield piece;
    }
  }

  const failure = (reason: string, options: TransientErrorOptions) =>
    new EmbeddingOutage(
      `Could not download ${file} of "${model}" from ${url.host}: ${reason}. A worker without access can use ` +
        'HF_ENDPOINT, or a copy of the model in a `connection`.',
      options,
    );

  let reply: Download | undefined;
  try {
    const headers = token ? { authorization: `Bearer ${token}` } : undefined;
    reply = await download(url, { headers, signal, timeoutMs: STALL_MS });
    const { status, retryAfterMs } = reply;
    if (status === 404) return 'missing';
    if (status === 401 || status === 403) return 'forbidden';
    if (status !== 200) throw failure(`the answer was ${status}`, { retryAfterMs });
    const path = join(folder, file);
    await mkdir(dirname(path), { recursive: true });
    await pipeline(withProgress(reply), createWriteStream(path));
    return 'saved';
  } catch (error) {
    throw error instanceof NoAnswer ? failure(error.message, { cause: error }) : error;
  } finally {
    reply?.close();
  }
}
