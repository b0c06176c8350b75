from common import Stopwatch, answer, args
from milvus_io import connect, read_parquet, write

client = connect()
watch = Stopwatch()
write(client, args.collection, args.dim, read_parquet())
if getattr(args, "indexes", False):
    index = client.prepare_index_params()
    index.add_index("vec", index_type="AUTOINDEX", metric_type="COSINE")
    client.create_index(args.collection, index)
    client.load_collection(args.collection)
answer(**watch.read())
