import { Client } from 'pg';
import { python } from '../python.mjs';

/** From a pgvector table into a new collection. A quarter of the rows, on a worker of its own, shows how memory grows. */
export async function pgvector(rig) {
  const { url } = rig.addresses.postgres;
  const { uri } = rig.addresses.milvus;
  async function tableOf(file) {
    const table = rig.newName();
    await python('psycopg', 'fill_pgvector', { ...file, url, table });
    rig.afterLine(async () => {
      const client = new Client({ connectionString: url });
      await client.connect();
      await client.query(`DROP TABLE ${table}`).finally(() => client.end());
    });
    return table;
  }
  async function ours(file, table) {
    const worker = await rig.workers();
    const sinkOf = (collection) => ({ type: 'milvus', collection, via: 'upsert', index: 'none' });
    return () =>
      rig.filling(file, (collection) => worker.run({ source: { type: 'postgres', table }, sink: sinkOf(collection) }));
  }

  const [file, quarter] = [await rig.vectors(), await rig.vectors(50_000)];
  const table = await tableOf(file);
  return {
    ours: await ours(file, table),
    psycopg: () =>
      rig.filling(file, (collection) =>
        python('psycopg', 'psycopg_copy', { dim: file.dim, url, table, uri, collection }),
      ),
    quarter: await ours(quarter, await tableOf(quarter)),
  };
}
