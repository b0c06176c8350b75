import { readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';

export const ROOT = resolve(__dirname, '../..');

/** Every page of the manual, as a path from the root of the repository. */
export const PAGES = ['.', 'docs'].flatMap((folder) =>
  readdirSync(join(ROOT, folder))
    .filter((name) => name.endsWith('.md'))
    .map((name) => join(folder, name)),
);

const FENCED = /^```(\w*)\n(.*?)^```$/gms;

export const readText = (path: string) => readFileSync(join(ROOT, path), 'utf8');

export function codeBlocks(page: string) {
  const text = readText(page);
  return [...text.matchAll(FENCED)].map(({ 1: language, 2: code, index }) => ({
    language,
    code,
    place: `${page}:${text.slice(0, index).split('\n').length}`,
  }));
}

/** The page without its code blocks. */
export const prose = (page: string) => readText(page).replace(FENCED, '');
