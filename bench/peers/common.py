"""Each peer takes its arguments as one JSON object, and prints its result as the last line of its output."""
import json
import sys
import time
from types import SimpleNamespace

args = SimpleNamespace(**json.loads(sys.argv[1]))


class Stopwatch:
    def __init__(self):
        self.wall, self.cpu = time.perf_counter(), time.process_time()

    def read(self):
        return {"seconds": time.perf_counter() - self.wall, "cpuSeconds": time.process_time() - self.cpu}


def answer(**result):
    print(json.dumps(result))


def digest(ids, vectors):
    """The same sum as `digest` in ../data.mjs."""
    bits = vectors.view("uint32").sum(axis=1, dtype="uint32")
    return int((bits * (2 * ids + 1).astype("uint32")).sum(dtype="uint32"))
