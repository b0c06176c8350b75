import type { Span } from './graphemes';

export interface Block {
  /** It ends where the next one starts. */
  start: number;
  kind: 'heading' | 'paragraph' | 'code' | 'table';
}

/** One or more headings with nothing between them, and what follows up to the next. */
export interface Section extends Span {
  /** The last of those headings, without its marks. Empty before the first. */
  heading: string;
  blocks: Block[];
}

const MAX_HEADING = 500;
const FRONT_MATTER = /^\ufeff?---[ \t]*\r?\n(?=[\w#"'])[\s\S]*?\n(?:---|\.\.\.)[ \t]*(?:\r?\n|$)/;
const HASH_HEADING = /^\ufeff? {0,3}#{1,6}(?:[ \t]|\r?$)/;
const UNDERLINE = /^ {0,3}(?:=+|-+)[ \t]*\r?$/;
/** A fence may be in a list or a quote. */
const FENCE = /^\ufeff?[ \t>]*(?:(?:[-*+]|\d{1,9}[.)])[ \t]+)?(`{3,}(?=[^`]|$)|~{3,})/;
const LIST_OR_QUOTE = /^[ \t]*(?:>|(?:[-*+]|\d{1,9}[.)])\s)/;
const INDENTED = /^(?: {4}| {0,3}\t)/;

/** The sections of a Markdown text, which together are all of it. */
export function* sectionsOf(text: string): Iterable<Section> {
  let section: Section = { start: 0, end: text.length, heading: '', blocks: [] };
  for (const { heading, ...block } of blocksOf(text)) {
    const last = section.blocks.at(-1);
    if (heading !== undefined && last && last.kind !== 'heading') {
      yield { ...section, end: block.start };
      section = { start: block.start, end: text.length, heading, blocks: [] };
    }
    section.heading = heading ?? section.heading;
    section.blocks.push(block);
  }
  yield section;
}

function* blocksOf(text: string): Iterable<Block & { heading?: string }> {
  let start = FRONT_MATTER.exec(text)?.[0].length ?? 0;
  if (start > 0) yield { start: 0, kind: 'code' };
  /** Not yet given, since a later line may show it to be a heading or a table. */
  let open: Block | undefined;
  let fence: Fence | undefined;
  let [previous, previousStart, isAfterBlank, isInList] = ['', 0, true, false];

  while (start < text.length) {
    const lineBreak = text.indexOf('\n', start);
    const line = text.slice(start, lineBreak < 0 ? text.length : lineBreak);
    const isBlank = !/\S/.test(line);
    const continues = open?.kind === 'paragraph' && !isAfterBlank;
    let next: (Block & { heading?: string }) | undefined;

    if (fence) {
      if (closes(fence, line)) fence = undefined;
    } else if (isBlank) {
      // The next line tells whether the block goes on.
    } else if (INDENTED.test(line) && !continues && !isInList) {
      if (open?.kind !== 'code') next = { start, kind: 'code' };
    } else if (opens(line)) {
      fence = opens(line);
      next = { start, kind: 'code' };
    } else if (HASH_HEADING.test(line)) {
      next = { start, kind: 'heading', heading: headingOf(line.replace(HASH_HEADING, '')) };
    } else if (continues && !isInList && UNDERLINE.test(line)) {
      next = { start: open!.start, kind: 'heading', heading: headingOf(text.slice(open!.start, start)) };
    } else if (continues && previous.includes('|') && isTableRule(line)) {
      next = { start: previousStart, kind: 'table' };
    } else if (!continues && (isAfterBlank || open?.kind !== 'table')) {
      next = { start, kind: 'paragraph' };
    }

    if (next) {
      if (open && open.start < next.start) yield open;
      open = next;
      if (!/^\s/.test(line)) isInList = false;
    }
    if (open?.kind === 'paragraph' && LIST_OR_QUOTE.test(line)) isInList = true;
    [previous, previousStart, isAfterBlank] = [line, start, isBlank];
    start += line.length + 1;
  }
  if (open) yield open;
}

interface Fence {
  marks: string;
  /** How far in the marks stand. */
  column: number;
}

function opens(line: string): Fence | undefined {
  const [match, marks] = FENCE.exec(line) ?? [];
  if (!match || !marks) return undefined;
  // More backticks on the line make it inline code.
  return marks[0] === '`' && line.includes('`', match.length)
    ? undefined
    : { marks, column: match.length - marks.length };
}

function closes(fence: Fence, line: string): boolean {
  const [, indent, marks] = /^([ \t>]*)(`+|~+)\s*$/.exec(line) ?? [];
  return marks?.startsWith(fence.marks) === true && indent!.length < fence.column + 4;
}

function isTableRule(line: string): boolean {
  return /^[-|:\s]+$/.test(line) && line.includes('|') && line.includes('-');
}

function headingOf(written: string): string {
  const start = written.trim().slice(0, MAX_HEADING);
  return start
    .replace(/\p{Surrogate}$|(?:^|\s)#+$/u, '')
    .replace(/\s*\n\s*/g, ' ')
    .trim();
}
