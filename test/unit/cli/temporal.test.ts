import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, expect, test, vi } from 'vitest';
import { temporalSettings } from '../../../src/cli/temporal';

const dir = mkdtempSync(join(tmpdir(), 'profiles-'));
const configFile = join(dir, 'temporal.toml');
writeFileSync(configFile, '[profile.default]\n[profile.prod]\naddress = "127.0.0.1:1"\nnamespace = "from-file"\n');
const settings = (flags = {}) => temporalSettings({ output: 'text', configFile, ...flags });

afterEach(() => vi.unstubAllEnvs());
afterAll(() => rmSync(dir, { recursive: true }));

test("a flag outranks a variable, which outranks Temporal's file", () => {
  expect(settings({ disableConfigEnv: true })).toMatchObject({ address: '127.0.0.1:7233', namespace: 'default' });
  vi.stubEnv('TEMPORAL_ADDRESS', '127.0.0.1:2');
  expect(settings({ profile: 'prod', disableConfigEnv: true }).address).toBe('127.0.0.1:1');
  expect(settings({ profile: 'prod' })).toMatchObject({ address: '127.0.0.1:2', namespace: 'from-file' });
  expect(settings({ profile: 'prod', address: '127.0.0.1:3' }).address).toBe('127.0.0.1:3');
});

test('an API key or any TLS flag turns TLS on', () => {
  expect(settings().tls).toBeUndefined();
  expect(settings({ apiKey: 'key' })).toMatchObject({ apiKey: 'key', tls: true });
  expect(settings({ tlsServerName: 'name' }).tls).toMatchObject({ serverNameOverride: 'name' });
});

test('a profile or a certificate that is not there is bad input', () => {
  expect(() => settings({ profile: 'nope' })).toThrow(/Profile 'nope' not found/);
  expect(() => settings({ tlsCaPath: join(dir, 'missing.pem') })).toThrow(/missing\.pem/);
});
