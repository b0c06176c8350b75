"""pymilvus at its best: large batches, two inserts in flight, and vectors read straight into NumPy."""
from collections import deque
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow.parquet as pq
from common import args
from pymilvus import DataType, MilvusClient

WRITE_ROWS = 2000
READ_ROWS = 4000
IN_FLIGHT = 2


def connect():
    return MilvusClient(f"http://{args.uri}")


def schema_of(dim):
    schema = MilvusClient.create_schema()
    schema.add_field("id", DataType.INT64, is_primary=True)
    schema.add_field("text", DataType.VARCHAR, max_length=65535)
    schema.add_field("vec", DataType.FLOAT_VECTOR, dim=dim)
    return schema


def read_parquet():
    for batch in pq.ParquetFile(args.path).iter_batches(WRITE_ROWS):
        vectors = batch["vec"].flatten().to_numpy().reshape(len(batch), -1)
        yield batch["id"].to_pylist(), batch["text"].to_pylist(), vectors


def as_rows(ids, texts, vectors):
    return [{"id": id, "text": text, "vec": vec} for id, text, vec in zip(ids, texts, vectors)]


def write(client, collection, dim, batches):
    client.create_collection(collection, schema=schema_of(dim))
    with ThreadPoolExecutor(IN_FLIGHT) as pool:
        sent = deque()
        for batch in batches:
            sent.append(pool.submit(client.insert, collection, as_rows(*batch)))
            if len(sent) > IN_FLIGHT:
                sent.popleft().result()
        for insert in sent:
            insert.result()
    client.flush(collection)


def read(client, collection):
    pages = client.query_iterator(collection, READ_ROWS, output_fields=["id", "text", "vec"], strict_float32=True)
    while page := pages.next():
        rows = list(page)
        vectors = np.array([row["vec"] for row in rows], dtype="float32")
        yield [row["id"] for row in rows], [row["text"] for row in rows], vectors
    pages.close()
