from common import Stopwatch, answer, args
from milvus_io import connect, read_parquet, write

client = connect()
watch = Stopwatch()
write(client, args.collection, args.dim, read_parquet())
answer(**watch.read())
