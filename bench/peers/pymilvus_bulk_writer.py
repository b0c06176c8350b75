from tempfile import TemporaryDirectory

from common import Stopwatch, answer, args
from milvus_io import as_rows, read_parquet, schema_of
from pymilvus.bulk_writer import RemoteBulkWriter

bucket = RemoteBulkWriter.S3ConnectParam(
    args.s3["bucket"], args.s3["endpoint"].removeprefix("http://"), args.s3["accessKey"], args.s3["secretKey"]
)
with TemporaryDirectory() as local:
    watch = Stopwatch()
    writer = RemoteBulkWriter(schema_of(args.dim), args.folder, bucket, chunk_size=64 * 2**20, local_path=local)
    for batch in read_parquet():
        for row in as_rows(*batch):
            writer.append_row(row)
    writer.commit()
    answer(**watch.read())
