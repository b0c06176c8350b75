import picomatch from 'picomatch';
import { documentKind } from '../../formats/document/document';
import { readText } from '../../formats/text-stream';
import { JobError } from '../../job/errors';
import type { SourceSpec } from '../../job/sources';
import { cleanPath } from '../../storage/paths';
import type { Store, StoredFile } from '../../storage/store';

export type Format = NonNullable<SourceSpec<'files'>['format']>;

/** The name does not tell mjson from JSON Lines, and one reader takes both. */
const familyOf = (format: Format) => (format === 'mjson' ? 'jsonl' : format);
const EXTENSIONS: [RegExp, Format][] = [
  [/\.(parquet|parq|pq)$/i, 'parquet'],
  [/\.(m?json|jsonl|ndjson)(\.gz)?$/i, 'jsonl'],
  [/\.(csv|tsv)(\.gz)?$/i, 'csv'],
  [/\.(arrows?|feather|ipc)$/i, 'arrow'],
  [/\.npy$/i, 'npy'],
];
const MAGICS: Record<string, Format> = {
  '50415231': 'parquet',
  bcfaff00: 'binlog',
  '4152524f5731': 'arrow',
  ffffffff: 'arrow',
  '934e554d': 'npy',
};

/** What Spark, Hadoop, editors and unfinished downloads leave beside the data. `_day=1` is a partition. */
const HIDDEN = /^(\.|_[^=]*$|~\$)/;
const NOT_DATA = /(\.(crc|tmp|part|crdownload)|\._COPYING_|_\$folder\$|(^|\/)(thumbs\.db|desktop\.ini))$/i;
/** These describe the data beside them, unless the data is documents. */
const NOTES = /(\.md|(^|\/)readme(\.txt)?)$/i;

export interface Listing {
  /** In the order of their keys. */
  files: StoredFile[];
  /** The folder below which they were found: empty, or ending with a slash. */
  base: string;
  warnings: string[];
}

export function noMatch(store: Store, path: string): JobError {
  return new JobError(
    'BadInput',
    `No file matches ${store.url(cleanPath(store.url(), path))}. Check \`path\`, which starts at ${store.url()}. ` +
      'Names that start with "." or "_" are skipped.',
  );
}

/** As `noMatch`, but it tells when what `path` matches are documents. */
export async function nothingToRead(store: Store, path: string): Promise<JobError> {
  const document = (await findFiles(store, path, 'document')).files.find(({ key }) => documentKind(key));
  return document ? isDocument(store, document) : noMatch(store, path);
}

function isDocument(store: Store, { key }: StoredFile): JobError {
  return new JobError(
    'BadInput',
    `${store.url(key)} is a document, not a file of rows. Set \`format: document\` to get one row for each file.`,
  );
}

export async function findFiles(store: Store, path: string, format?: Format): Promise<Listing> {
  // A name that exists is meant as it stands, even with brackets or backslashes in it.
  const typed = cleanPath(store.url(), path);
  const key = typed.replaceAll('\\', '/');
  for (const literal of new Set([typed, key])) {
    const file = await store.stat(literal);
    if (file) return { files: [file], base: folderOf(literal), warnings: [] };
    const listing = await search(store, literal && `${literal}/`, undefined, format);
    if (listing.files.length > 0) return listing;
  }

  const wildcard = key.search(/[*?[{]/);
  if (wildcard < 0) return { files: [], base: '', warnings: [] };
  const prefix = key.slice(0, wildcard);
  const glob = key.slice(folderOf(prefix).length).replace(/[()|]|^!/g, '\\$&');
  return search(store, prefix, glob, format);
}

/** As in Spark, a glob that matches a folder takes the files inside it. */
const matcherOf = (glob: string) => picomatch([glob, `${glob}/**`], { dot: true, windows: false, noextglob: true });

/** Whether a file or folder may be, or may hold, what a glob matches. */
function leadsToMatch(glob: string): (path: string) => boolean {
  if (/\{[^}]*\//.test(glob)) return () => true;
  const steps = glob.split('/');
  const open = steps.findIndex((step) => step.includes('**'));
  const matchers = steps.slice(0, open < 0 ? undefined : open).map(matcherOf);
  return (path) => path.split('/').every((step, at) => matchers[at]?.(step) ?? true);
}

const isHidden = (path: string) => path.split('/').some((step) => HIDDEN.test(step));

const folderOf = (key: string) => key.slice(0, key.lastIndexOf('/') + 1);
export const formatByName = ({ key }: StoredFile) => EXTENSIONS.find(([extension]) => extension.test(key))?.[1];

async function search(store: Store, prefix: string, glob = '**', format?: Format): Promise<Listing> {
  const base = folderOf(prefix);
  const files: StoredFile[] = [];
  const tables = new Set<string>();
  const [matches, mayMatch] = [matcherOf(glob), leadsToMatch(glob)];
  // What cannot match is not looked at, so a symbolic link there does no harm.
  const wanted = (key: string) => {
    const path = key.slice(base.length);
    return /(^|\/)_delta_log(\/|$)/.test(path) || (!isHidden(path) && mayMatch(path));
  };
  for await (const file of store.list(prefix, { wanted })) {
    const path = file.key.slice(base.length);
    const log = `/${file.key}`.indexOf('/_delta_log/');
    if (log >= base.length) tables.add(file.key.slice(0, log));
    if (format !== 'document' && NOTES.test(path)) continue;
    if ((glob === '**' || matches(path)) && !NOT_DATA.test(path) && !isHidden(path)) files.push(file);
  }

  const table = [...tables].find((folder) => files.some(({ key }) => key.startsWith(folder)));
  if (table !== undefined) {
    throw new JobError(
      'BadInput',
      `${store.folder(table).url()} is a Delta table, whose files also hold deleted rows. Use the source \`type: delta\`.`,
    );
  }
  if (format === 'document') return { files, base, warnings: [] };
  const isForeign = (file: StoredFile) =>
    format !== undefined && (formatByName(file) ?? familyOf(format)) !== familyOf(format);
  const foreign = files.filter(isForeign);
  if (foreign.length === 0 || foreign.length === files.length) return { files, base, warnings: [] };
  const warning = `Skipped what is not named as ${format}: ${foreign.length} of the files, such as ${store.url(foreign[0]!.key)}.`;
  return { files: files.filter((file) => !isForeign(file)), base, warnings: [warning] };
}

/** By the files' names, which must agree, and by the content of the first. */
export async function detectFormat(store: Store, files: StoredFile[], codePage?: string): Promise<Format> {
  const named = files.find(formatByName);
  const odd = named && files.find((file) => (formatByName(file) ?? formatByName(named)) !== formatByName(named));
  if (odd) {
    throw new JobError(
      'BadInput',
      `${store.url(named.key)} and ${store.url(odd.key)} have different formats. Set \`format\` to ${formatByName(named)} or ${formatByName(odd)}, or narrow \`path\` with a glob such as *.parquet.`,
    );
  }
  const byName = named && formatByName(named);
  if (byName && byName !== 'jsonl') return byName;

  const file = named ?? files.find(({ size }) => size > 0) ?? files[0]!;
  if ((documentKind(file.key) ?? 'text') !== 'text') throw isDocument(store, file);
  const byMagic = !byName && (await formatByMagic(store, file));
  if (byMagic) return byMagic;
  for await (const head of readText(store, file, codePage)) {
    if (/^\s*(\[|\{\s*"rows"\s*:\s*\[)/.test(head) && !isJsonLines(file)) return 'mjson';
    if (byName || /^\s*\{/.test(head)) return 'jsonl';
    if (/^[^\0]*[,;\t|]/.test(head.slice(0, 4096)) && !head.includes('\0')) return 'csv';
    throw new JobError(
      'BadInput',
      `The format of ${store.url(file.key)} cannot be told from its name or content. Set \`format\`.`,
    );
  }
  return 'jsonl';
}

export async function formatByMagic(store: Store, { key, version }: StoredFile): Promise<Format | undefined> {
  const start = Buffer.from(await store.read(key, { end: 8, version })).toString('hex');
  return Object.entries(MAGICS).find(([magic]) => start.startsWith(magic))?.[1];
}

export function isJsonLines({ key }: StoredFile): boolean {
  return /\.(jsonl|ndjson)(\.gz)?$/i.test(key);
}
