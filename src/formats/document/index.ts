import { posix } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { FileDecoder } from '../../data/text';
import { JobError } from '../../job/errors';
import type { Store, StoredFile } from '../../storage/store';
import { type Document, type DocumentKind, documentKind, Unreadable } from './document';
import { extractApart, LIMITS, type Limits } from './process';

const PEERS: Partial<Record<DocumentKind, { module: string; install: string; files: string }>> = {
  pdf: { module: 'unpdf', install: '--save-exact unpdf@1.4.0', files: 'PDF files' },
  docx: { module: 'mammoth', install: 'mammoth', files: 'Word files' },
};
const MAGICS: [RegExp, DocumentKind][] = [
  [/^%PDF-/, 'pdf'],
  [/^PK/, 'docx'],
  [/^\s*<(!doctype html|html)/i, 'html'],
];
const MARKDOWN_TITLE =
  /^(?:---\r?\n(?:.+\r?\n)*?title:[ \t]*(.+)|(?:---\r?\n[\s\S]*?\n---)?\s*(?:# (.+)|(.+)\r?\n=+\r?\n))/;
const HEAD_LENGTH = 4096;
const MAX_TITLE = 500;
const DECODED_BYTES = 2 ** 20;

export interface DocumentOptions {
  signal: AbortSignal;
  /** The code page of text that is not Unicode. */
  encoding?: string;
  limits?: Limits;
}

/** Refuses files whose library is not installed, which is the worker's fault and not theirs. */
export function checkLibraries(names: Iterable<string>): void {
  for (const kind of new Set(Array.from(names, documentKind))) checkLibrary(kind);
}

function checkLibrary(kind?: DocumentKind): void {
  const peer = kind && PEERS[kind];
  try {
    if (peer) require.resolve(peer.module);
  } catch (cause) {
    throw new JobError(
      'BadInput',
      `Reading ${peer!.files} needs the package ${peer!.module}, which is not installed. ` +
        `Run \`npm install ${peer!.install}\` beside temporal-milvus on every worker.`,
      { cause },
    );
  }
}

/** A file's text, and its title or else its name. Throws `Unreadable` when the file is at fault. */
export async function readDocument(store: Store, file: StoredFile, options: DocumentOptions): Promise<Document> {
  const { signal, encoding, limits = LIMITS } = options;
  if (file.size > limits.fileBytes) {
    throw new Unreadable(
      `has ${file.size} bytes, over the limit of ${limits.fileBytes / 2 ** 20} MiB; cut it into several`,
    );
  }
  const bytes = await store.read(file.key, { version: file.version });
  const head = Buffer.from(bytes.subarray(0, HEAD_LENGTH)).toString('latin1');
  const kind = documentKind(file.key) ?? MAGICS.find(([magic]) => magic.test(head))?.[1] ?? 'text';
  checkLibrary(kind);

  let document: Document;
  if (kind === 'pdf' || kind === 'docx') document = await extractApart({ kind, bytes }, limits, signal);
  else if (kind === 'html') {
    document = await extractApart({ kind, html: await decode(bytes, charsetOf(head) ?? encoding) }, limits, signal);
  } else {
    const text = await decode(bytes, encoding);
    document = { title: kind === 'markdown' ? markdownTitle(text) : '', text };
  }
  const title = document.title.replace(/[\s\0]+/g, ' ').trim() || posix.parse(file.key).name;
  return { title: title.slice(0, MAX_TITLE).replace(/\p{Surrogate}$/u, ''), text: document.text };
}

async function decode(bytes: Uint8Array, codePage?: string): Promise<string> {
  const decoder = new FileDecoder('', { codePage, remedy: '' });
  let text = '';
  try {
    for (let start = 0; start < bytes.length; start += DECODED_BYTES) {
      if (start > 0) await setImmediate();
      text += decoder.decode(bytes.subarray(start, start + DECODED_BYTES));
    }
    decoder.end();
  } catch (cause) {
    if (!(cause instanceof JobError)) throw cause;
    const encoding = codePage ? `UTF-8 or ${codePage}` : 'UTF-8';
    throw new Unreadable(`is not ${encoding} text; save it as UTF-8, or set the source's \`encoding\``, { cause });
  }
  if (text.includes('\0')) throw new Unreadable('is binary, not text; leave it out of `path`');
  return text;
}

/** The encoding that a page declares, if it is a known one. */
function charsetOf(head: string): string | undefined {
  const [, label] = /<(?:meta[^<>]*charset|\?xml[^<>]*encoding)\s*=\s*["']?([\w-]+)/i.exec(head) ?? [];
  try {
    return label && new TextDecoder(label).encoding;
  } catch {
    return undefined;
  }
}

/** The front matter's `title`, or a first-level heading at the very top. */
function markdownTitle(text: string): string {
  const [, stated, marked, underlined] = MARKDOWN_TITLE.exec(text.slice(0, HEAD_LENGTH)) ?? [];
  return stated?.trim().replace(/^(["'])(.*)\1$/, '$2') ?? marked?.replace(/\s#+\s*$/, '') ?? underlined ?? '';
}
