import mysql from 'mysql2/promise';
import { loadGlosses } from '../../examples/glosses.mjs';
import { meanSquare, readParquet, writeLines } from '../data.mjs';
import { python } from '../python.mjs';
import { loadRatedPairs, score, wordVectors } from '../wordsim.mjs';

const DIM = 128;
const ROWS_AN_INSERT = 5000;

export async function word2vec(rig) {
  const all = loadGlosses().map(({ id, text }) => ({ id, text }));
  const glosses = all.slice(0, rig.scaled(all.length));
  const path = rig.onDisk('glosses.jsonl');
  writeLines(path, glosses);
  await fillTable(rig.addresses.mysql.url, glosses);
  const pairs = await loadRatedPairs();
  const input = { path, dim: DIM, words: pairs.flatMap((pair) => pair.slice(0, 2)) };
  const worker = await rig.workers();

  const scored = (result, vectors) => ({ ...result, rows: glosses.length, spearman: score(vectors, pairs).spearman });
  const peerScored = ({ vectors, ...result }) =>
    scored(result, new Map(Object.entries(vectors).map(([word, vector]) => [word, Float32Array.from(vector)])));

  return {
    async ours() {
      const collection = rig.newName();
      const models = rig.store('bucket').folder('state/models');
      await models.clear();
      const result = await worker.run({
        source: { type: 'mysql', table: 'glosses' },
        transforms: [{ type: 'embed', from: 'text', to: 'vec', model: { type: 'word2vec', dim: DIM } }],
        sink: { type: 'milvus', collection, index: 'none' },
      });
      await meanSquare(rig.rowsOf(collection), glosses.length, DIM);
      await rig.drop(collection);
      const trainSeconds = secondsOfLearning(await rig.history(result.id));
      for await (const { key } of models.list()) {
        return scored({ ...result, trainSeconds }, wordVectors(await models.read(key)));
      }
    },
    gensim: async () => peerScored(await python('pymilvus', 'gensim_word2vec', input)),
    async spark() {
      const out = rig.newName();
      const result = await python('pyspark', 'spark_word2vec', { ...input, out: rig.onDisk(out) });
      await meanSquare(readParquet(rig.store('disk'), `${out}/`), glosses.length, DIM);
      return peerScored(result);
    },
  };
}

async function fillTable(url, glosses) {
  const database = await mysql.createConnection(url);
  await database.query('CREATE TABLE glosses (id BIGINT PRIMARY KEY, text VARCHAR(1000) NOT NULL)');
  for (let start = 0; start < glosses.length; start += ROWS_AN_INSERT) {
    const values = glosses.slice(start, start + ROWS_AN_INSERT).map(Object.values);
    await database.query('INSERT INTO glosses VALUES ?', [values]);
  }
  await database.end();
}

/** The whole activity: it also merges the vocabulary, stores the model and plans again. */
function secondsOfLearning(events) {
  const start = events.find((event) =>
    event.activityTaskScheduledEventAttributes?.activityType.name.endsWith('learnModel'),
  );
  const end = events.find((event) =>
    event.activityTaskCompletedEventAttributes?.scheduledEventId.equals(start.eventId),
  );
  const secondsAt = ({ eventTime }) => Number(eventTime.seconds) + eventTime.nanos / 1e9;
  return secondsAt(end) - secondsAt(start);
}
