/** The text of one row may be this long. */
export const MAX_ROW_LENGTH = 32 * 1024 * 1024;
/** The cells of a CSV row, the keys of a JSON row, and the columns of all rows together. */
export const MAX_COLUMNS = 4096;
/** Twice the rows of a spreadsheet, which may export all of them. */
export const MAX_BLANK_LINES = 2 ** 21;

export const ROW_LIMIT = 'the limit of 32 MB';
export const COLUMN_LIMIT = 'the limit of 4,096';
