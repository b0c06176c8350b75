import { convert, type DomNode, type FormatCallback } from 'html-to-text';
import { type Document, IMAGE_ONLY, Unreadable } from './document';

const SKIPPED = ['script', 'style', 'template', 'noscript', 'nav', 'svg', 'select', '[role=navigation]', '[hidden]'];
const BLOCKS = ['dl', 'dt', 'dd', 'figure', 'figcaption', 'details', 'summary', 'address', 'caption', 'tr', 'td', 'th'];
const APART = { leadingLineBreaks: 2, trailingLineBreaks: 2 };
/** A table that holds one of these lays out a page, and is not data. */
const LAYOUT = /^(table|h[1-6]|pre)$/;

/** The text that a reader sees, without menus. Headings, lists, code and tables are marked as in Markdown. */
export function readHtml(html: string): Document {
  let title = '';
  let firstHeading = '';
  let hasImage = false;

  const formatters: Record<string, FormatCallback> = {
    title(element) {
      title ||= textOf(element);
    },
    image() {
      hasImage = true;
    },
    markedHeading(element, walk, builder) {
      if (element.name === 'h1') firstHeading ||= textOf(element);
      builder.openBlock(APART);
      walk(element.children, builder);
      const marks = '#'.repeat(Number(element.name![1]));
      builder.closeBlock({ ...APART, blockTransform: (text) => oneLine(text) && `${marks} ${oneLine(text)}` });
    },
    fenced(element, walk, builder) {
      builder.openBlock({ ...APART, isPre: true });
      walk(element.children, builder);
      builder.closeBlock({ ...APART, blockTransform: fenced });
    },
    pipeTable(element, walk, builder) {
      builder.openBlock(APART);
      if (holds(element, LAYOUT) || !isRegular(element)) walk(element.children, builder);
      else {
        walk(childrenNamed(element, /^caption$/), builder);
        for (const [index, row] of rowsOf(element).entries()) {
          const cells = childrenNamed(row, /^t[dh]$/);
          builder.openBlock({ leadingLineBreaks: 1 });
          for (const cell of cells) {
            builder.openBlock();
            walk(cell.children, builder);
            builder.closeBlock({ blockTransform: (text) => `| ${oneLine(text).replaceAll('|', '\\|')}` });
          }
          const rule = index === 0 ? `\n${'|---'.repeat(cells.length)}|` : '';
          builder.closeBlock({ blockTransform: (text) => `${oneLine(text)} |${rule}` });
        }
      }
      builder.closeBlock(APART);
    },
  };

  const text = convert(html, {
    wordwrap: false,
    baseElements: { selectors: [] },
    // By default a long page is cut short.
    limits: { maxInputLength: Number.POSITIVE_INFINITY },
    formatters,
    selectors: [
      ...SKIPPED.map((selector) => ({ selector, format: 'skip' })),
      ...BLOCKS.map((selector) => ({ selector, format: 'block' })),
      ...[1, 2, 3, 4, 5, 6].map((level) => ({ selector: `h${level}`, format: 'markedHeading' })),
      { selector: 'title', format: 'title' },
      { selector: 'img', format: 'image' },
      { selector: 'pre', format: 'fenced' },
      { selector: 'table', format: 'pipeTable' },
      { selector: 'a', format: 'inline' },
      { selector: 'hr', format: 'block', options: APART },
      { selector: 'ul', options: { itemPrefix: '- ' } },
    ],
  }).trim();
  if (text === '' && hasImage) throw new Unreadable(IMAGE_ONLY);
  return { title: title.trim() || firstHeading, text };
}

function oneLine(text: string): string {
  return text.replace(/\s+/g, ' ').trim();
}

function fenced(code: string): string {
  const longest = [...code.matchAll(/`+/g)].reduce((most, [run]) => Math.max(most, run.length), 2);
  const fence = '`'.repeat(longest + 1);
  return `${fence}\n${code.replace(/^\n/, '').trimEnd()}\n${fence}`;
}

function textOf(node: DomNode): string {
  return node.type === 'text' ? (node.data ?? '') : (node.children ?? []).map(textOf).join('');
}

function childrenNamed(node: DomNode, name: RegExp): DomNode[] {
  return node.children.filter((child) => name.test(child.name ?? ''));
}

function rowsOf(node: DomNode): DomNode[] {
  return (node.children ?? []).flatMap((child) => (child.name === 'tr' ? [child] : rowsOf(child)));
}

/** Whether all of a table's text is in its caption and cells, as in careless HTML it may not be. */
function isRegular(node: DomNode): boolean {
  return (node.children ?? []).every((child) => {
    if (/^(thead|tbody|tfoot|tr)$/.test(child.name ?? '')) return isRegular(child);
    const isPlace = node.name === 'tr' ? /^t[dh]$/.test(child.name ?? '') : child.name === 'caption';
    return isPlace || textOf(child).trim() === '';
  });
}

function holds(node: DomNode, name: RegExp): boolean {
  return (node.children ?? []).some((child) => name.test(child.name ?? '') || holds(child, name));
}
