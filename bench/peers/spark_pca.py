from common import Stopwatch, answer, args
from pyspark.ml.feature import PCA
from pyspark.ml.functions import array_to_vector, vector_to_array
from spark_session import start

spark = start()
watch = Stopwatch()
rows = spark.read.parquet(args.path).withColumn("wide", array_to_vector("vec")).drop("vec").cache()
model = PCA(k=args.dim, inputCol="wide", outputCol="narrow").fit(rows)
model.transform(rows).select("id", "text", vector_to_array("narrow", "float32").alias("vec")).write.parquet(args.out)
answer(seconds=watch.read()["seconds"])
