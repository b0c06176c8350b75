import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { passagesOf } from '../../dist/transforms/split/passages.js';
import { loadGlosses } from '../../examples/glosses.mjs';
import { python } from '../python.mjs';
import { timed } from '../rig.mjs';

const SIZE = 1000;
const LENGTH = 50_000_000;
const DOCUMENT_LENGTH = 50_000;

/** The splitters alone, on texts in memory. A "row" is a character. */
export async function split(rig) {
  const sentences = loadGlosses().map(({ text }) => `${text[0].toUpperCase()}${text.slice(1)}.`);
  const prose = sentences.map((sentence, at) => sentence + (at % 5 === 4 ? '\n\n' : ' ')).join('');
  const length = rig.scaled(LENGTH);
  // Through a Buffer, so that no contender pays for flattening the string.
  const filled = (text, size) => Buffer.alloc(size, text).toString();
  const all = filled(prose, length);
  const documents = Array.from({ length: Math.ceil(length / DOCUMENT_LENGTH) }, (_, at) =>
    all.slice(at * DOCUMENT_LENGTH, (at + 1) * DOCUMENT_LENGTH),
  );
  const path = rig.onDisk('documents.json');
  writeFileSync(path, JSON.stringify(documents));
  const visible = (texts) => texts.reduce((sum, text) => sum + text.replace(/\s+/g, '').length, 0);

  async function ours(texts) {
    const cut = (text) =>
      Array.from(passagesOf(text, { size: SIZE, overlap: 0, format: 'text' }), ({ start, end }) =>
        text.slice(start, end),
      );
    const { passages, seconds } = await timed(() => ({ passages: texts.flatMap(cut) }));
    assert.ok(passages.every((passage) => passage.length <= SIZE));
    assert.equal(visible(passages), visible(texts));
    return { seconds, rows: texts.reduce((sum, text) => sum + text.length, 0), passages: passages.length };
  }

  const line = sentences.join(' ');
  return {
    ours: () => ours(documents),
    async langchain() {
      const { kept, ...result } = await python('splitters', 'langchain_split', { path, size: SIZE });
      assert.equal(kept, visible(documents));
      return { ...result, rows: all.length };
    },
    line: () => ours([filled(line, length)]),
    tenthOfLine: () => ours([filled(line, Math.ceil(length / 10))]),
    unbroken: () => ours([filled(line.replace(/\W/g, ''), length)]),
    tenthOfUnbroken: () => ours([filled(line.replace(/\W/g, ''), Math.ceil(length / 10))]),
  };
}
