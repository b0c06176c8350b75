import { createWriteStream } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { JobError, messageOf, TransientError } from '../../../job/errors';
import type { TransformContext } from '../../transform';

const STALL_MS = 120_000;
const NOTIFY_EVERY_MS = 2000;
const MEGABYTE = 1e6;

export function isHubName(name: unknown): name is string {
  return typeof name === 'string' && /^\w[\w.-]*(\/\w[\w.-]*)?$/.test(name);
}

/** Saves a file of a Hugging Face model under the same name in `folder`. The hub hides private models as if missing. */
export async function download(
  model: string,
  file: string,
  folder: string,
  { signal, notify }: TransformContext,
): Promise<'saved' | 'missing' | 'forbidden'> {
  const { HF_ENDPOINT, HF_TOKEN } = process.env;
  const address = `${(HF_ENDPOINT || 'https://huggingface.co').replace(/\/+$/, '')}/${model}/resolve/main/${file}`;
  const token = HF_TOKEN?.trim();
  if (!URL.canParse(address) || new URL(address).username || /[^ -~]/.test(token ?? '')) {
    throw new JobError('BadInput', 'HF_ENDPOINT must be an address without a login, and HF_TOKEN a plain token.');
  }
  const stalled = new AbortController();
  const watchdog = setTimeout(() => stalled.abort(new Error('nothing arrived for two minutes')), STALL_MS);

  async function* withProgress({ body, headers }: Response) {
    const total = Math.ceil(Number(headers.get('content-length')) / MEGABYTE);
    let bytes = 0;
    let notifiedAt = 0;
    for await (const piece of body ?? []) {
      watchdog.refresh();
      bytes += piece.length;
      if (bytes >= MEGABYTE && Date.now() - notifiedAt >= NOTIFY_EVERY_MS) {
        notify(`Downloading ${model}: ${Math.floor(bytes / MEGABYTE)}${total ? ` of ${total}` : ''} MB`);
        notifiedAt = Date.now();
      }
      yield piece;
    }
  }

  try {
    // fetch drops the token when the hub redirects to its file servers, and fails on a body that is cut short.
    const response = await fetch(address, {
      headers: token ? { authorization: `Bearer ${token}` } : {},
      signal: AbortSignal.any([signal, stalled.signal]),
    });
    if (!response.ok) {
      await response.body?.cancel();
      if (response.status === 404) return 'missing';
      if (response.status === 401 || response.status === 403) return 'forbidden';
      throw new Error(`the answer was ${response.status}`);
    }
    const path = join(folder, file);
    await mkdir(dirname(path), { recursive: true });
    await pipeline(withProgress(response), createWriteStream(path));
    return 'saved';
  } catch (error) {
    if ((error as NodeJS.ErrnoException).syscall) throw error;
    throw new TransientError(
      `Could not download ${file} of "${model}" from ${new URL(address).host}: ` +
        `${messageOf((error as Error).cause ?? error)}. A worker without access can use HF_ENDPOINT, or a copy of ` +
        'the model in a `connection`.',
    );
  } finally {
    clearTimeout(watchdog);
  }
}
