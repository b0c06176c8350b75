"""Spark's algorithm and settings: one pass of skip-gram with hierarchical softmax, and no word left out."""
import json
import os

from common import Stopwatch, answer, args
from gensim.models import Word2Vec

with open(args.path) as lines:
    texts = [json.loads(line)["text"].split() for line in lines]
watch = Stopwatch()
model = Word2Vec(
    texts, vector_size=args.dim, min_count=0, sg=1, hs=1, negative=0, sample=0, epochs=1, workers=os.cpu_count()
)
answer(**watch.read(), vectors={word: model.wv[word].tolist() for word in args.words if word in model.wv})
