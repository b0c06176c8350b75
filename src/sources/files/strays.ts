import { readText } from '../../formats/text-stream';
import { JobError } from '../../job/errors';
import type { SourceSpec } from '../../job/sources';
import type { Store, StoredFile } from '../../storage/store';
import { mapAhead } from '../../util/map-ahead';
import { plural } from '../../util/plural';
import { detectFormat, type Format, findFiles, formatByMagic, formatByName, type Listing, noMatch } from './list';
import { FILES_AHEAD } from './reader';

/** What comes with a downloaded data set or a repository. */
const COMPANION =
  /(^|\/)(licen[cs]e|copying|notice|authors|changelog|citation|makefile|manifest|readme|requirements|\w+sums)(\.(txt|rst|cff|html))?$|\.(py|ipynb|sh|ya?ml|toml|png|jpe?g|md5|sha\d+)$/i;
const DELIMITER = /[,;\t|]/;
const LINES_TO_COMPARE = 5;

type Options = Pick<SourceSpec<'files'>, 'format' | 'encoding' | 'csv'>;

/** Tells the format of the listed files, and leaves out those that are neither named as it nor look like the others. */
export async function withoutStrays(store: Store, listing: Listing, options: Options) {
  const unknown = listing.files.filter(({ key }) => !COMPANION.test(key));
  const candidates = unknown.length > 0 ? unknown : listing.files;
  const format = options.format ?? (await detectFormat(store, candidates, options.encoding));
  const named = candidates.find((file) => formatByName(file) && file.size > 0);
  const judge = async (file: StoredFile) =>
    !named || formatByName(file) || file.size === 0 || (await isLike(store, file, named, format, options))
      ? file
      : undefined;

  const files = new Set<StoredFile>();
  for await (const file of mapAhead(candidates, judge, FILES_AHEAD)) if (file) files.add(file);
  const strays = listing.files.filter((file) => !files.has(file));
  const warnings = [...listing.warnings];
  if (strays[0]) {
    warnings.push(
      `Skipped ${plural(strays.length, 'file')} with neither the name nor the content of the other ${format} files, ` +
        `such as ${store.url(strays[0].key)}. To read such a file, give it their ending.`,
    );
  }
  return { ...listing, files: [...files], format, warnings };
}

async function isLike(store: Store, file: StoredFile, named: StoredFile, format: Format, { encoding, csv }: Options) {
  if (format !== 'csv' && format !== 'jsonl' && format !== 'mjson')
    return (await formatByMagic(store, file)) === format;
  const lines = await firstLines(store, file, encoding);
  if (format !== 'csv') return /^\s*(\[\s*)?(\{|$)/.test(lines[0] ?? '');

  const cellsOf = (line: string) =>
    line.split(csv?.delimiter ?? DELIMITER).map((cell) => cell.replace(/"/g, '').trim());
  const [own, others] = [lines.map(cellsOf), (await firstLines(store, named, encoding)).map(cellsOf)];
  if (Array.isArray(csv?.header)) return own.some(({ length }) => length >= (csv.header as string[]).length);
  const names = new Set(others.flat().map((cell) => cell.toLowerCase()));
  return own.some((cells) => cells.filter((cell) => cell && names.has(cell.toLowerCase())).length >= cells.length / 2);
}

/** Of a file that is not text, one line that is like no other. */
async function firstLines(store: Store, file: StoredFile, encoding?: string): Promise<string[]> {
  try {
    for await (const head of readText(store, file, encoding))
      return head.trimStart().split(/[\r\n]+/, LINES_TO_COMPARE);
    return [];
  } catch (error) {
    if (error instanceof JobError && error.kind === 'BadData') return [`\0${file.key}`];
    throw error;
  }
}

/** The files that a file, folder or glob names, and their format. No match is an error. */
export async function listSourceFiles(store: Store, path: string, format?: Format) {
  const listing = await findFiles(store, path, format);
  if (listing.files.length === 0) throw noMatch(store, path);
  return withoutStrays(store, listing, { format });
}
