export type DocumentKind = 'text' | 'markdown' | 'html' | 'pdf' | 'docx';

export interface Document {
  /** Empty where the file states none. */
  title: string;
  text: string;
}

/** A file that gives no text. The message completes "The file …", and quotes nothing of its content. */
export class Unreadable extends Error {
  override readonly name = 'Unreadable';
}

export const IMAGE_ONLY = 'has only images, and no text; run it through OCR first';

const EXTENSIONS: [RegExp, DocumentKind][] = [
  [/\.(txt|text|rst|adoc)$/i, 'text'],
  [/\.(md|markdown|mdx)$/i, 'markdown'],
  [/\.(html?|xhtml)$/i, 'html'],
  [/\.pdf$/i, 'pdf'],
  [/\.docx$/i, 'docx'],
];

export function documentKind(name: string): DocumentKind | undefined {
  return EXTENSIONS.find(([extension]) => extension.test(name))?.[1];
}
