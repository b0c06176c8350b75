import { getDocumentProxy } from 'unpdf';
import { type Document, IMAGE_ONLY, Unreadable } from './document';

/** A step between lines that is this many times the page's usual one starts a paragraph. */
const PARAGRAPH_STEP = 1.25;
/** A step of this many times the letters' height does so too, whatever is usual. */
const WIDE_STEP = 2.5;

interface Line {
  text: string;
  y: number;
  height: number;
}

export async function readPdf(bytes: Uint8Array): Promise<Document> {
  // pdf.js refuses a Buffer, and takes the memory of what it is given.
  const options = { isEvalSupported: false, stopAtErrors: true, verbosity: 0 };
  const pdf = await getDocumentProxy(new Uint8Array(bytes), options).catch((cause) => {
    if (cause?.name !== 'PasswordException') throw cause;
    throw new Unreadable('is encrypted; save a copy without the password', { cause });
  });
  try {
    const pages: string[] = [];
    for (let number = 1; number <= pdf.numPages; number++) {
      const page = await pdf.getPage(number);
      const lines: Line[] = [];
      let isOpen = false;
      for (const item of (await page.getTextContent()).items) {
        if (!('str' in item)) continue;
        if (isOpen) lines.at(-1)!.text += item.str;
        else if (item.str.trim()) lines.push({ text: item.str, y: item.transform[5], height: item.height });
        isOpen = (isOpen || item.str.trim() !== '') && !item.hasEOL;
      }
      if (lines.length > 0) pages.push(paragraphsOf(lines));
      page.cleanup();
    }
    if (pages.length === 0) throw new Unreadable(IMAGE_ONLY);
    const { Title } = (await pdf.getMetadata()).info as { Title?: unknown };
    return { title: typeof Title === 'string' ? Title : '', text: pages.join('\n\n').replaceAll('\0', '') };
  } finally {
    await pdf.destroy();
  }
}

/** A PDF has only lines, so paragraphs show by the space between them. */
function paragraphsOf(lines: Line[]): string {
  const steps = lines.slice(1).map(({ y }, at) => lines[at]!.y - y);
  const downward = steps.filter((step) => step > 0).sort((a, b) => a - b);
  const usual = downward[downward.length >> 2] ?? 0;
  return lines
    .map(({ text, height }, at) => {
      const step = steps[at - 1];
      if (step === undefined) return text.trimEnd();
      const isApart = step > Math.min(usual * PARAGRAPH_STEP, height * WIDE_STEP);
      return (isApart ? '\n\n' : '\n') + text.trimEnd();
    })
    .join('');
}
