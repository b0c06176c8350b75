export interface RejectRowOptions extends ErrorOptions {
  /** The column at fault, as `rejects` shows it. Default: `row`. */
  field?: string;
}

/**
 * Thrown by a custom transform on a row that it cannot handle. That row counts towards `maxBadRows`, and the others
 * continue. The message reaches Temporal's history, so it should hold no private values.
 */
export class RejectRow extends Error {
  override readonly name = 'RejectRow';
  readonly field?: string;

  constructor(message: string, { field, ...options }: RejectRowOptions = {}) {
    super(message, options);
    this.field = field;
  }
}
