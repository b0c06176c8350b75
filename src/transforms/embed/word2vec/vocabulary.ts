import { randomInt } from 'node:crypto';

export const UNKNOWN = -1;

const SEED = randomInt(2 ** 30);

const isSpace = (code: number) => code === 32 || (code >= 9 && code <= 13);

/** Numbers words. A hash table of our own, as it finds a word where it stands in a text, with no string cut out. */
export class Vocabulary {
  readonly words: string[] = [];
  /** Pairs of a hash and its word's number. */
  private slots = new Int32Array(2048).fill(UNKNOWN);

  constructor(words: string[] = []) {
    for (const word of words) this.find(word, 0, word.length, true);
  }

  /**
   * The numbers of a text's words. They are cut as by Spark's Tokenizer: in lower case, at each ASCII space character.
   * So punctuation stays attached, and two spaces in a row have the empty word between them, except at the end.
   */
  encode(original: string, newWords: 'add' | 'unknown'): number[] {
    const text = original.toLowerCase();
    let length = text.length;
    while (length > 0 && isSpace(text.charCodeAt(length - 1))) length--;
    const numbers: number[] = [];
    for (let start = 0, end = 0; start < length; start = ++end) {
      while (end < length && !isSpace(text.charCodeAt(end))) end++;
      numbers.push(this.find(text, start, end, newWords === 'add'));
    }
    return numbers;
  }

  private find(text: string, start: number, end: number, adds: boolean): number {
    const { slots, words } = this;
    let hash = SEED;
    for (let at = start; at < end; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
    hash ^= hash >>> 15;
    const mask = slots.length - 2;
    let slot = hash & mask;
    for (; slots[slot + 1] !== UNKNOWN; slot = (slot + 2) & mask) {
      if (slots[slot] === hash && standsAt(words[slots[slot + 1]!]!, text, start, end)) return slots[slot + 1]!;
    }
    if (!adds) return UNKNOWN;
    slots[slot] = hash;
    slots[slot + 1] = words.length;
    words.push(text.slice(start, end));
    if (4 * words.length > slots.length) this.grow();
    return words.length - 1;
  }

  private grow(): void {
    const old = this.slots;
    const slots = new Int32Array(2 * old.length).fill(UNKNOWN);
    const mask = slots.length - 2;
    for (let from = 0; from < old.length; from += 2) {
      if (old[from + 1] === UNKNOWN) continue;
      let slot = old[from]! & mask;
      while (slots[slot + 1] !== UNKNOWN) slot = (slot + 2) & mask;
      slots[slot] = old[from]!;
      slots[slot + 1] = old[from + 1]!;
    }
    this.slots = slots;
  }
}

function standsAt(word: string, text: string, start: number, end: number): boolean {
  if (word.length !== end - start) return false;
  for (let at = 0; at < word.length; at++) if (word.charCodeAt(at) !== text.charCodeAt(start + at)) return false;
  return true;
}
