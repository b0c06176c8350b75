import numpy as np
from common import Stopwatch, answer, args, digest
from milvus_io import connect, read

client = connect()
watch = Stopwatch()
rows = total = 0
for ids, _, vectors in read(client, args.collection):
    rows += len(ids)
    total += digest(np.array(ids), vectors)
answer(**watch.read(), rows=rows, digest=total % 2**32)
