import { deflateRawSync, deflateSync } from 'node:zlib';

/** Paragraphs of English-like words, the same for the same seed. */
export function paragraphs(count: number, seed = 1): string[] {
  const words = 'the a river stone keeps moves under over seven green market signal winter engine quietly and of'.split(
    ' ',
  );
  let state = seed;
  const below = (limit: number) => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return (state >>> 8) % limit;
  };
  const sentence = () => `Now ${Array.from({ length: 5 + below(12) }, () => words[below(words.length)]).join(' ')}.`;
  return Array.from({ length: count }, () => Array.from({ length: 2 + below(6) }, sentence).join(' '));
}

/** The drawing of a page that has these lines. An empty line leaves a gap. */
export function pageOf(lines: string[]): string {
  return `BT /F1 12 Tf 14 TL 72 720 Td ${lines.map((line) => `(${line}) Tj T*`).join(' ')} ET`;
}

export const SCANNED_PAGE = 'q 100 0 0 100 0 0 cm BI /W 1 /H 1 /BPC 8 /CS /G /F /AHx ID 80> EI Q';

/** A PDF whose pages are these drawings. With `isLocked`, no password opens it. */
export function pdfOf(pages: (string | Buffer)[], { title = '', isLocked = false } = {}): Buffer {
  const firstPage = 6;
  const kids = pages.map((_, at) => `${firstPage + 2 * at} 0 R`).join(' ');
  const objects = [
    '<< /Type /Catalog /Pages 2 0 R >>',
    `<< /Type /Pages /Kids [${kids}] /Count ${pages.length} /MediaBox [0 0 612 792] >>`,
    '<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica /Encoding /WinAnsiEncoding >>',
    `<< /Title (${title}) >>`,
    `<< /Filter /Standard /V 1 /R 2 /P -4 /O <${'ab'.repeat(32)}> /U <${'cd'.repeat(32)}> >>`,
    ...pages.flatMap((page, at) => {
      const stream = deflateSync(typeof page === 'string' ? Buffer.from(page, 'latin1') : page, { level: 1 });
      return [
        `<< /Type /Page /Parent 2 0 R /Resources << /Font << /F1 3 0 R >> >> /Contents ${firstPage + 2 * at + 1} 0 R >>`,
        `<< /Length ${stream.length} /Filter /FlateDecode >>\nstream\n${stream.toString('latin1')}\nendstream`,
      ];
    }),
  ];
  let file = '%PDF-1.4\n';
  let table = `xref\n0 ${objects.length + 1}\n0000000000 65535 f \n`;
  for (const [at, object] of objects.entries()) {
    table += `${String(file.length).padStart(10, '0')} 00000 n \n`;
    file += `${at + 1} 0 obj\n${object}\nendobj\n`;
  }
  const lock = isLocked ? `/Encrypt 5 0 R /ID [<${'01'.repeat(16)}> <${'01'.repeat(16)}>]` : '';
  const trailer = `trailer\n<< /Size ${objects.length + 1} /Root 1 0 R /Info 4 0 R ${lock} >>`;
  return Buffer.from(`${file}${table}${trailer}\nstartxref\n${file.length}\n%%EOF\n`, 'latin1');
}

export function wordParagraph(text: string, style?: string): string {
  const properties = style ? `<w:pPr><w:pStyle w:val="${style}"/></w:pPr>` : '';
  return `<w:p>${properties}<w:r><w:t>${text}</w:t></w:r></w:p>`;
}

/** A Word file with this body. It is a zip archive of one entry, whose checksum is left out. */
export function docxOf(body: string): Buffer {
  const namespace = 'http://schemas.openxmlformats.org/wordprocessingml/2006/main';
  const content = Buffer.from(`<w:document xmlns:w="${namespace}"><w:body>${body}</w:body></w:document>`);
  const [name, packed] = [Buffer.from('word/document.xml'), deflateRawSync(content)];
  const u16 = (value: number) => Buffer.from(Uint16Array.of(value).buffer);
  const u32 = (value: number) => Buffer.from(Uint32Array.of(value).buffer);
  const header = [u16(20), u16(0), u16(8), u32(0), u32(0), u32(packed.length), u32(content.length), u32(name.length)];
  const entry = Buffer.concat([u32(0x0403_4b50), ...header, name, packed]);
  const directory = Buffer.concat([u32(0x0201_4b50), u16(20), ...header, Buffer.alloc(14), name]);
  const end = [u32(0x0605_4b50), u32(0), u16(1), u16(1), u32(directory.length), u32(entry.length), u16(0)];
  return Buffer.concat([entry, directory, ...end]);
}
