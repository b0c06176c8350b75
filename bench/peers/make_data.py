"""Writes rows of an id, a short text and a vector whose variance falls off as that of an embedding does."""
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from common import answer, args, digest

GROUP_ROWS = 10_000

random = np.random.default_rng(1)
rotation = np.linalg.qr(random.standard_normal((args.dim, args.dim)))[0]
mixing = (rotation / np.sqrt(np.arange(1, args.dim + 1))[:, None]).astype("float32")
schema = pa.schema([("id", pa.int64()), ("text", pa.string()), ("vec", pa.list_(pa.float32()))])

total = 0
with pq.ParquetWriter(args.path, schema) as writer:
    for start in range(0, args.rows, GROUP_ROWS):
        ids = np.arange(start, min(start + GROUP_ROWS, args.rows))
        vectors = random.standard_normal((len(ids), args.dim), dtype="float32") @ mixing
        lists = pa.FixedSizeListArray.from_arrays(vectors.ravel(), args.dim)
        writer.write_table(pa.table([ids, [f"row {id}" for id in ids], lists], schema=schema))
        total += digest(ids, vectors)
answer(rows=args.rows, digest=total % 2**32)
