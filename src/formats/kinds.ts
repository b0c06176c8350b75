import { JobError } from '../job/errors';

const AS_TEXT = 'Save it as CSV or JSON, plain or gzipped.';
const AS_ARRAY = 'Load it in Python, and save the vectors with `numpy.save` or the table with `to_parquet`.';
const AS_PARQUET = 'Export its rows as Parquet.';

/** Files that people try to load and that we do not read: how they end or start, what they are, and what to do. */
const KINDS: { ending?: RegExp; magic?: RegExp; kind: string; remedy: string }[] = [
  { ending: /\.[fib]vecs$/i, kind: 'a file of vectors in the fvecs family', remedy: AS_ARRAY },
  { ending: /\.(pkl|pickle|joblib)$/i, magic: /^800[2-5]/, kind: 'a Python pickle', remedy: AS_ARRAY },
  { ending: /\.npz$/i, kind: 'an archive of NumPy arrays', remedy: 'Unzip it, and load one of its .npy files.' },
  { ending: /\.(pt|pth|safetensors)$/i, kind: 'a file of tensors', remedy: AS_ARRAY },
  { ending: /\.(h5|hdf5)$/i, magic: /^89484446/, kind: 'an HDF5 file', remedy: AS_ARRAY },
  { ending: /\.faiss$/i, kind: 'a FAISS index', remedy: AS_ARRAY },
  { ending: /\.avro$/i, magic: /^4f626a01/, kind: 'an Avro file', remedy: AS_PARQUET },
  { ending: /\.orc$/i, kind: 'an ORC file', remedy: AS_PARQUET },
  { ending: /\.sqlite3?$/i, magic: /^53514c69746520666f726d6174203300/, kind: 'an SQLite database', remedy: AS_TEXT },
  { magic: /^46454131/, kind: 'a Feather file of version 1', remedy: 'Write it again as version 2, the default.' },
  { magic: /^504b0304/, kind: 'a zip archive or an Excel workbook', remedy: AS_TEXT },
  { magic: /^d0cf11e0/, kind: 'an Excel workbook', remedy: AS_TEXT },
  { magic: /^28b52ffd/, kind: 'compressed with Zstandard', remedy: AS_TEXT },
  { magic: /^fd377a58/, kind: 'compressed with xz', remedy: AS_TEXT },
  { magic: /^425a683[1-9]314159/, kind: 'compressed with bzip2', remedy: AS_TEXT },
  { magic: /^50415231(15|19)/, kind: 'Parquet, not text', remedy: 'Set `format: parquet`.' },
  { magic: /^4152524f573100/, kind: 'an Arrow file, not text', remedy: 'Set `format: arrow`.' },
  { magic: /^934e554d5059/, kind: 'a NumPy array, not text', remedy: 'Set `format: npy`.' },
  { magic: /^255044462d/, kind: 'a PDF document', remedy: 'Set `format: document`.' },
];

/** Stops at a file that is to be read as text and plainly is none. `head` is its first bytes. */
export function refuseOtherKind(head: Uint8Array, name: string): void {
  const start = Buffer.from(head.subarray(0, 16)).toString('hex');
  const found = KINDS.find(({ ending }) => ending?.test(name)) ?? KINDS.find(({ magic }) => magic?.test(start));
  if (found) throw new JobError('BadData', `${name} is ${found.kind}. ${found.remedy}`);
}
