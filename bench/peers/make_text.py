"""Writes the rows of a Parquet file as JSON Lines and as CSV, as Python's own modules do."""
import csv
import json

from common import answer, args
from milvus_io import read_parquet

with open(args.jsonl, "w") as lines, open(args.csv, "w", newline="") as table:
    writer = csv.writer(table)
    writer.writerow(["id", "text", "vec"])
    for ids, texts, vectors in read_parquet():
        for id, text, vec in zip(ids, texts, vectors.tolist()):
            print(json.dumps({"id": id, "text": text, "vec": vec}), file=lines)
            writer.writerow([id, text, json.dumps(vec)])
answer()
