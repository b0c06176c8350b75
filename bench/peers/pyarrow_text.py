"""pyarrow's streaming readers, into pymilvus. A CSV cell's vector is split and cast by pyarrow too."""
import pyarrow as pa
import pyarrow.compute as pc
from common import Stopwatch, answer, args
from milvus_io import connect, write
from pyarrow import csv, json

BLOCK_BYTES = 32 * 2**20


def batches():
    if args.path.endswith(".csv"):
        reader = csv.open_csv(args.path, csv.ReadOptions(block_size=BLOCK_BYTES))
        numbers = lambda cells: pc.split_pattern(pc.utf8_trim(cells, "[]"), ", ").flatten()
    else:
        reader = json.open_json(args.path, json.ReadOptions(block_size=BLOCK_BYTES))
        numbers = lambda lists: lists.flatten()
    for batch in reader:
        vectors = numbers(batch["vec"]).cast(pa.float32()).to_numpy().reshape(len(batch), -1)
        yield batch["id"].to_pylist(), batch["text"].to_pylist(), vectors


client = connect()
watch = Stopwatch()
write(client, args.collection, args.dim, batches())
answer(**watch.read())
