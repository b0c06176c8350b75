/** A name in a message. Quotes and line breaks in it are escaped, so that it cannot pass for a line of ours. */
export function quoted(name: string): string {
  return JSON.stringify(name);
}
