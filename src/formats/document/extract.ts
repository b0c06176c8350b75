// Runs on the working thread of a process of its own.
import { type Document, Unreadable } from './document';

export type Content = { kind: 'pdf' | 'docx'; bytes: Uint8Array } | { kind: 'html'; html: string };

const NAMES = { pdf: 'PDF', docx: 'Word', html: 'HTML' };
const MAX_TEXT_LENGTH = 100 * 2 ** 20;

// pdf.js leaves promises behind that fail once a damaged file has been given up.
process.on('unhandledRejection', () => {});

/** Only a library that cannot be loaded makes this throw. */
export async function extract(content: Content): Promise<{ document: Document } | { reason: string }> {
  const read = await readerOf(content);
  try {
    const document = await read();
    if (document.text.length <= MAX_TEXT_LENGTH) return { document };
    return { reason: `has more than ${MAX_TEXT_LENGTH} characters of text; cut it into several` };
  } catch (error) {
    // The libraries' own messages may quote the file.
    const damaged = `cannot be read as ${NAMES[content.kind]}: it is damaged, or of another format`;
    return { reason: error instanceof Unreadable ? error.message : damaged };
  }
}

async function readerOf(content: Content): Promise<() => Document | Promise<Document>> {
  switch (content.kind) {
    case 'html': {
      const { readHtml } = await import('./html.js');
      return () => readHtml(content.html);
    }
    case 'docx': {
      const { readDocx } = await import('./docx.js');
      return () => readDocx(content.bytes);
    }
    case 'pdf': {
      const { readPdf } = await import('./pdf.js');
      return () => readPdf(content.bytes);
    }
  }
}
