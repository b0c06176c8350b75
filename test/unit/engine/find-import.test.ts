import { expect, test } from 'vitest';
import { findOrFence } from '../../../src/engine/write/import/await';
import { followJobs } from '../../../src/milvus/import/jobs';

const FILE = 'files/ours.parquet';

/** A server's import jobs, and attempts to find ours among them which share what they did `once`. */
function serverWith(...jobs) {
  const [done, removed] = [new Map(), []];
  const once = async (name, work) => (done.has(name) ? done : done.set(name, await work())).get(name);
  const api = { list: async () => jobs, describe: async (id) => jobs.find(({ jobId }) => jobId === id) };
  const server = { jobs, removed, onRemove() {}, find: () => findOrFence({ once }, importer, FILE) };
  const importer = { ...followJobs(api), store: { remove: async (file) => server.onRemove(removed.push(file)) } };
  return server;
}

const pending = (jobId) => ({ jobId, state: 'Pending' });

test('an import that names the file is adopted, and the file stays', async () => {
  const server = serverWith(pending('1'), { ...pending('2'), fileName: `[staging/${FILE}]` });
  expect([await server.find(), server.removed]).toEqual(['2', []]);
});

test('an import that slips in just before the file is deleted is found', async () => {
  const server = serverWith();
  server.onRemove = () => server.jobs.push({ ...pending('late'), fileName: FILE });
  expect(await server.find()).toBe('late');
});

test('an import that shows no file yet is waited for, and may turn out to be ours', async () => {
  const server = serverWith(pending('1'));
  await expect(server.find()).rejects.toThrow('may be ours');
  server.jobs[0].fileName = FILE;
  expect([await server.find(), server.removed]).toEqual(['1', []]);
});

test('imports that began after the search did are not waited for', async () => {
  const server = serverWith(pending('1'));
  const nextBegins = () => {
    server.jobs.at(-1).fileName = 'other.parquet';
    server.jobs.push(pending(`${server.jobs.length + 1}`));
  };
  await expect(server.find()).rejects.toThrow('may be ours');
  nextBegins();
  await expect(server.find()).rejects.toThrow('may be ours');
  nextBegins();
  expect(await server.find()).toBeUndefined();
  expect(server.removed).toContain(FILE);
});
