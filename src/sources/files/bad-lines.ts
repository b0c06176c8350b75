import { shorten } from '../../data/json';
import { badLine } from '../../formats/text-stream';
import type { Reject } from '../../job/report';
import type { Store } from '../../storage/store';
import type { Chunk } from '../source';
import type { OnBadLine } from './reader';

const KEPT_CHARACTERS = 1000;
const KEY = 'bad-lines.json';

/** The chunk that has no rows, and stands for the lines that could not be parsed. */
export interface BadLinesPart {
  badLines: string;
}

export const isBadLinesPart = (part: unknown): part is BadLinesPart => Object.hasOwn(Object(part), 'badLines');

/** Collects the lines that `split` cannot parse. Without `reject`, the first one is an error. */
export function collectBadLines(reject?: (row: Reject) => Promise<void>) {
  const rejects: Reject[] = [];
  const add: OnBadLine = (url, { line, problem, text }) => {
    if (!reject) throw badLine(url, line, problem);
    rejects.push({
      key: null,
      field: `Line ${line} of ${url}`,
      reason: problem.replace(/\.$/, ''),
      // Copied, since a slice would keep all the text around it alive.
      row: { text: Buffer.from(shorten(text, KEPT_CHARACTERS).trimEnd()).toString() },
    });
    return reject(rejects.at(-1)!);
  };

  async function chunks(scratch: Store): Promise<Chunk<BadLinesPart>[]> {
    if (rejects.length === 0) return [];
    await scratch.write(KEY, JSON.stringify(rejects));
    return [{ part: { badLines: KEY }, rows: rejects.length }];
  }
  return { add, chunks };
}

export async function readBadLines({ badLines }: BadLinesPart, scratch: Store): Promise<Reject[]> {
  return JSON.parse(Buffer.from(await scratch.read(badLines)).toString());
}
