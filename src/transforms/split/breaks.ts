/** For a text, gives the function that finds the first place to cut after `from`, or else the text's length. */
export type Breaks = (text: string) => (from: number) => number;

/** Each pattern is linear, whatever the text. */
function after(pattern: RegExp): Breaks {
  return (text) => (from) => {
    pattern.lastIndex = from;
    return pattern.test(text) ? pattern.lastIndex : text.length;
  };
}

const CLOSERS = String.raw`["'*_\p{Pe}\p{Pf}]{0,3}`;
/** Initials, titles such as "Dr.", "e.g." and the number of a list item. */
const ABBREVIATION = String.raw`(?:(?<!\p{L})(?:\p{L}|Mrs?|Ms|Dr|Prof|St|No|Fig|vs|cf)|(?:^|\n) {0,8}\d{1,3})\.`;

const paragraphs = after(/(?:\n[^\S\n]*\n|[\f\u2029])\s*/g);
const listItems = after(/\n[ \t]*(?=(?:[-*+•]|\d{1,9}[.)])\s)/g);
const sentences = after(
  new RegExp(
    String.raw`[。！？｡]${CLOSERS}(?![。！？｡])\s*|[\p{Sentence_Terminal}…](?<!${ABBREVIATION})${CLOSERS}\s+(?=[^\s\p{Ll}])`,
    'gu',
  ),
);
const lines = after(/[\n\r\u2028]\s*/g);
/** Also the sentences of a text without capitals. */
const stops = after(/[.!?;]\s+|；/g);
const words = after(/\s+|[，、：\u200b\u0f0b]/g);
const anywhere: Breaks = () => (from) => from + 1;

/** Where to cut, from the best kind of place to the worst. */
export const PARAGRAPH: Breaks[] = [listItems, sentences, lines, stops, words, anywhere];
export const PLAIN_TEXT: Breaks[] = [paragraphs, ...PARAGRAPH];
export const TABLE: Breaks[] = [lines, sentences, words, anywhere];
export const CODE: Breaks[] = [paragraphs, ...TABLE];
