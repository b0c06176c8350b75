import json

from common import Stopwatch, answer, args
from sentence_transformers import SentenceTransformer

with open(args.path) as lines:
    texts = [json.loads(line)["text"] for line in lines]
model = SentenceTransformer("sentence-transformers/all-MiniLM-L6-v2", device="cpu")
model.encode(texts[:64])
watch = Stopwatch()
vectors = model.encode(texts)
measured = watch.read()
vectors.tofile(args.out)
answer(**measured)
