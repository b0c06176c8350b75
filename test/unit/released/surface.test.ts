import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { surfaceOf } from '../../support/surface.mjs';

const root = join(__dirname, '../../fixtures/released');
const today = surfaceOf(join(__dirname, '../../..'));

describe.for(readdirSync(root).filter((name) => /^\d/.test(name)))('a program written for version %s', (version) => {
  const released = JSON.parse(readFileSync(join(root, version, 'surface.json'), 'utf8'));

  test.for(Object.keys(released))('finds all of its %s', (kind) => {
    expect(released[kind].filter((name) => !today[kind].includes(name))).toEqual([]);
  });

  // Whole specs are hashed into identities, so a new default would make a collection refuse its own job.
  test('gets no new default in a source, transform or sink that it knows', () => {
    const isKnown = (key) => released.jobKeys.includes(key.replace(/\.\w+ defaults to .*/, ''));
    const defaults = today.jobKeys.filter((key) => /^job\.(source|transforms|sink).* defaults to /.test(key));
    expect(defaults.filter((key) => isKnown(key) && !released.jobKeys.includes(key))).toEqual([]);
  });
});
