import mammoth from 'mammoth';
import { asBuffer } from '../../data/bytes';
import { type Document, Unreadable } from './document';
import { readHtml } from './html';

/** The container of an encrypted .docx, and of the older .doc. */
const COMPOUND_FILE = 'd0cf11e0';

/** By way of HTML, which keeps the headings, lists and tables. */
export async function readDocx(bytes: Uint8Array): Promise<Document> {
  const buffer = asBuffer(bytes);
  if (buffer.toString('hex', 0, 4) === COMPOUND_FILE) {
    throw new Unreadable('is encrypted, or in the older .doc format; save it as .docx without a password');
  }
  const { value } = await mammoth.convertToHtml(
    { buffer },
    {
      styleMap: ["p[style-name='Title'] => h1:fresh"],
      includeEmbeddedStyleMap: false,
      externalFileAccess: false,
      convertImage: mammoth.images.imgElement(async () => ({ src: '' })),
    },
  );
  return readHtml(value);
}
