import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { loadGlosses } from '../../examples/glosses.mjs';
import { eachVector, readParquet, writeLines } from '../data.mjs';
import { python } from '../python.mjs';
import { recallAt10, vectorsOf } from '../recall.mjs';
import { cosine } from '../wordsim.mjs';

const DIM = 384;
const WARM_UP_ROWS = 400;

/** Both sides have loaded the model before the clock starts. Ours is a whole job, from a file to files. */
export async function minilm(rig) {
  const all = loadGlosses().filter((_, index) => index % 20 === 0);
  const texts = all.slice(0, rig.scaled(all.length)).map(({ text }, id) => ({ id, text }));
  writeLines(rig.onDisk('texts.jsonl'), texts);
  writeLines(rig.onDisk('warm-up.jsonl'), texts.slice(-WARM_UP_ROWS));
  const worker = await rig.workers();
  const embed = (path, out, quantized) =>
    worker.run({
      source: { type: 'files', connection: 'disk', path },
      transforms: [
        { type: 'embed', from: 'text', to: 'vec', model: { type: 'onnx', name: 'Xenova/all-MiniLM-L6-v2', quantized } },
      ],
      sink: { type: 'files', connection: 'disk', path: out, format: 'parquet' },
    });
  await embed('warm-up.jsonl', rig.newName());
  await embed('warm-up.jsonl', rig.newName(), true);
  const vectorsIn = (folder) => vectorsOf(readParquet(rig.store('disk'), `${folder}/`));
  let ourFolder;

  return {
    async ours() {
      ourFolder = rig.newName();
      return embed('texts.jsonl', ourFolder);
    },
    async quantized() {
      const out = rig.newName();
      const result = await embed('texts.jsonl', out, true);
      return { ...result, recall: recallAt10(await vectorsIn(ourFolder), await vectorsIn(out)) };
    },
    async transformers() {
      const out = rig.onDisk(rig.newName());
      const result = await python('transformers', 'transformers_encode', { path: rig.onDisk('texts.jsonl'), out });
      const theirs = new Float32Array(Uint8Array.from(readFileSync(out)).buffer);
      const rows = await eachVector(readParquet(rig.store('disk'), `${ourFolder}/`), (id, ours) => {
        assert.ok(
          cosine(ours, theirs.subarray(id * DIM, (id + 1) * DIM)) > 0.9999,
          `The vectors of text ${id} differ.`,
        );
      });
      assert.equal(rows, texts.length);
      return { ...result, rows };
    },
  };
}
