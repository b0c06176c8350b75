import { redacted } from '../net/http';
import type { ConfigSpec } from './schema';

const SECRET_KEYS = /^(token|password|secretKey|sessionToken|apiKey|clientSecret)$/;
/** Shorter ones would match ordinary words. */
const MIN_LENGTH = 8;

/** A last guard for text that came from a library or a server, which may quote what it was sent. */
export function withoutSecrets(text: string, { connections }: ConfigSpec): string {
  const secrets = Object.values(connections)
    .flatMap((connection) => Object.entries(connection))
    .flatMap(([key, value]): string[] => {
      if (typeof value !== 'string') return [];
      if (key === 'url')
        return [...value.matchAll(/\/\/[^:/]*:([^@]+)@|password=([^&]+)/gi)].map((match) => match[1] ?? match[2]!);
      return SECRET_KEYS.test(key) ? [value] : [];
    });
  return redacted(
    text,
    secrets.filter((secret) => secret.length >= MIN_LENGTH),
  );
}
