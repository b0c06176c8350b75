"""Reads the whole collection into memory, reduces it, and writes the result."""
import numpy as np
from common import Stopwatch, answer, args
from milvus_io import WRITE_ROWS, connect, read, write
from sklearn.decomposition import PCA

client = connect()
watch = Stopwatch()
ids, texts, vectors = (np.concatenate(column) for column in zip(*read(client, args.source)))
reduced = PCA(args.dim, svd_solver="covariance_eigh", copy=False).fit_transform(vectors)
cuts = (slice(start, start + WRITE_ROWS) for start in range(0, len(ids), WRITE_ROWS))
write(client, args.collection, args.dim, ((ids[cut].tolist(), texts[cut].tolist(), reduced[cut]) for cut in cuts))
answer(**watch.read())
