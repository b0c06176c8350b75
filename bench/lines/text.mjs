import { python } from '../python.mjs';

/** Vectors that were written as text, with the 17 digits that Python prints. */
export async function text(rig) {
  const file = await rig.vectors(20_000);
  const paths = { jsonl: rig.onDisk('rows.jsonl'), csv: rig.onDisk('rows.csv') };
  await python('pymilvus', 'make_text', { path: file.path, ...paths });
  const worker = await rig.workers();
  const { uri } = rig.addresses.milvus;

  const ours = (format) => () =>
    rig.filling(file, (collection) =>
      worker.run({
        source: { type: 'files', connection: 'disk', path: `rows.${format}` },
        sink: { type: 'milvus', collection, index: 'none', schema: { vec: { type: 'FloatVector', dim: file.dim } } },
      }),
    );
  const pyarrow = (format) => () =>
    rig.filling(file, (collection) =>
      python('pymilvus', 'pyarrow_text', { path: paths[format], dim: file.dim, uri, collection }),
    );
  return { jsonl: ours('jsonl'), pyarrowJsonl: pyarrow('jsonl'), csv: ours('csv'), pyarrowCsv: pyarrow('csv') };
}
