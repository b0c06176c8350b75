import assert from 'node:assert/strict';
import { startOpenai, vectorFor } from '../../test/stand-ins/openai.mjs';
import { eachVector, writeLines } from '../data.mjs';

const MS_A_TEXT = 8;
const TEXTS_A_REQUEST = 256;
const REQUESTS = 192;

/** The limit is a stand-in for an embedding service, which takes about two seconds over a full request. */
export async function workers(rig) {
  const textOf = (id) => `text ${id}`;
  const rows = rig.scaled(REQUESTS * TEXTS_A_REQUEST);
  writeLines(
    rig.onDisk('short-texts.jsonl'),
    Array.from({ length: rows }, (_, id) => ({ id, text: textOf(id) })),
  );
  const service = await startOpenai({
    tamper({ body }) {
      service.delayMs = MS_A_TEXT * body.data.length;
    },
  });
  rig.afterLine(service.close);

  async function team(count) {
    const workers = await rig.workers(count, { models: service.connection });
    return async () => {
      const collection = rig.newName();
      const result = await workers.run({
        source: { type: 'files', connection: 'disk', path: 'short-texts.jsonl' },
        transforms: [{ type: 'embed', from: 'text', to: 'vec', model: { type: 'openai', name: service.model } }],
        sink: { type: 'milvus', collection, via: 'upsert', index: 'none' },
        chunkRows: TEXTS_A_REQUEST,
        concurrency: 24,
      });
      const check = (id, vector) => assert.deepEqual(vector, vectorFor(textOf(id)));
      assert.equal(await eachVector(rig.rowsOf(collection), check), rows);
      await rig.drop(collection);
      return result;
    };
  }
  return { one: await team(1), four: await team(4) };
}
