import { JobError, START_AGAIN } from '../../job/errors';

/** How a value is written as a literal. As text, bytes are hex. */
export type LiteralKind = 'number' | 'text' | 'bytes';

export function quoteName(name: string): string {
  return `\`${name.replaceAll('`', '``')}\``;
}

/** Strings are written in hex, which no character and no `sql_mode` can break out of. */
export function literal(kind: LiteralKind, value: string): string {
  if (kind === 'text') return `_utf8mb4 X'${Buffer.from(value).toString('hex')}'`;
  if (kind === 'bytes' && /^([\da-f]{2})*$/.test(value)) return `X'${value}'`;
  // Unquoted, because a BIGINT that is compared with a string is compared as a double.
  if (kind === 'number' && /^-?\d+(\.\d+)?$/.test(value)) return value;
  throw new JobError('BadData', `A key's type has changed since the job was planned. ${START_AGAIN}`);
}
