import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import Ajv from 'ajv';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { parseConfig } from '../../src/config/schema';
import { parseJob } from '../../src/job/job';
import { resolveJob } from '../../src/job/shorthands';
import { codeBlocks, PAGES, prose, ROOT, readText } from '../support/markdown';

test('the page of failures lists every kind of failure, and no other', () => {
  const [union] = /type JobErrorKind =.*?';/s.exec(readText('src/job/errors.ts'));
  const kinds = union.match(/(?<=\| ')\w+/g);
  const listed = prose('docs/failures.md').match(/(?<=^\| `)[A-Z]\w+/gm);
  expect(listed.sort()).toEqual(kinds.sort());
});

describe('the YAML at', () => {
  const ajv = new Ajv({ strict: false, validateFormats: false });
  const editorErrors = (schema: string, value: unknown) => {
    const validate = ajv.getSchema(schema) ?? ajv.addSchema(JSON.parse(readText(schema)), schema).getSchema(schema);
    return validate(value) ? [] : validate.errors;
  };

  /** A page may show a part of a job: some of its keys, a list of transforms, or a model. */
  function wholeJob(part) {
    if (Array.isArray(part)) return wholeJob({ transforms: part });
    if (part.model) return wholeJob([{ type: 'embed', from: 'text', to: 'vec', ...part }]);
    return { source: { type: 'mysql', table: 'a' }, sink: { type: 'milvus', collection: 'a' }, ...part };
  }

  const blocks = PAGES.flatMap(codeBlocks)
    .filter(({ language }) => language === 'yaml')
    .map((block) => ({ ...block, value: parse(block.code) }))
    // Comments alone hold nothing to check, and a real Prometheus checks the alert rules.
    .filter(({ value }) => value !== null && !value.groups)
    .map((block) => ({ ...block, workflow: /^# (\w+To\w+|milvusBulkInsert)\n/.exec(block.code)?.[1] }));
  const configurations = blocks.filter(({ value }) => value.connections);
  const shorthands = blocks.filter(({ workflow }) => workflow);
  const jobs = blocks.filter(({ value, workflow }) => !value.connections && !workflow);

  test.for(configurations)('$place is a valid configuration, also for an editor', ({ value }) => {
    const config = { staging: { connection: 'bucket' }, ...value };
    expect(() => parseConfig(config)).not.toThrow();
    expect(editorErrors('schemas/config.json', config)).toEqual([]);
  });

  test.for(jobs)('$place is a valid job, also for an editor', ({ value }) => {
    expect(() => parseJob(wholeJob(value))).not.toThrow();
    expect(editorErrors('schemas/job.json', wholeJob(value))).toEqual([]);
  });

  test.for(shorthands)('$place is a valid input of $workflow', ({ workflow, value }) => {
    expect(() => resolveJob({ workflow, input: value })).not.toThrow();
  });
});

/** The files that a page links to, from the root of the repository. */
function linksOf(page: string) {
  const text = prose(page).replace(/`[^`]*`/g, '');
  const targets = text.match(/(?<=\]\()[^)]+/g) ?? [];
  return targets
    .filter((target) => !/^https?:/.test(target))
    .map((target) => {
      const [path, anchor] = target.split('#');
      return { target, anchor, file: path ? join(dirname(page), path) : page };
    });
}

/** As GitHub makes them of headings. */
function anchorsOf(page: string) {
  const headings = prose(page).match(/(?<=^#+ ).*/gm);
  return headings.map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

test.for(PAGES)('every link of %s leads to a file, and to its heading', (page) => {
  const leadsSomewhere = ({ file, anchor }) =>
    existsSync(join(ROOT, file)) && (!anchor || anchorsOf(file).includes(anchor));
  const broken = linksOf(page).filter((link) => !leadsSomewhere(link));
  expect(broken.map(({ target }) => target)).toEqual([]);
});

test('the README links to every page', () => {
  const linked = linksOf('README.md').map(({ file }) => file);
  expect(PAGES.filter((page) => !linked.includes(page))).toEqual(['README.md']);
});
