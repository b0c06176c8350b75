"""Loads a Parquet file of make_data.py into a new table."""
import struct

import psycopg
from common import answer, args
from milvus_io import read_parquet

with psycopg.connect(args.url, autocommit=True) as connection:
    connection.execute(f"CREATE UNLOGGED TABLE {args.table} (id bigint PRIMARY KEY, text text NOT NULL, vec vector({args.dim}) NOT NULL)")
    header = struct.pack(">hh", args.dim, 0)
    with connection.cursor().copy(f"COPY {args.table} FROM STDIN (FORMAT binary)") as copy:
        copy.set_types(["int8", "text", "bytea"])
        for ids, texts, vectors in read_parquet():
            for id, text, vec in zip(ids, texts, vectors.astype(">f4")):
                copy.write_row((id, text, header + vec.tobytes()))
    connection.execute(f"VACUUM (FREEZE, ANALYZE) {args.table}")
answer()
