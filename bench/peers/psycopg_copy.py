"""psycopg at its best: one binary COPY, parsed by its C code, with a batch's vectors turned into NumPy at once."""
from itertools import islice

import numpy as np
import psycopg
from common import Stopwatch, answer, args
from milvus_io import WRITE_ROWS, connect, write


def read_table(connection):
    with connection.cursor().copy(f"COPY (SELECT id, text, vec FROM {args.table}) TO STDOUT (FORMAT binary)") as copy:
        copy.set_types(["int8", "text", "bytea"])
        rows = copy.rows()
        while batch := list(islice(rows, WRITE_ROWS)):
            ids, texts, packed = zip(*batch)
            # Each vector begins with four bytes that give its dimension.
            vectors = np.frombuffer(b"".join(packed), dtype=">f4").reshape(len(batch), -1)[:, 1:]
            yield ids, texts, vectors.astype("float32")


client = connect()
with psycopg.connect(args.url) as connection:
    watch = Stopwatch()
    write(client, args.collection, args.dim, read_table(connection))
    answer(**watch.read())
