from common import Stopwatch, answer, args
from pyspark.ml.feature import Tokenizer, Word2Vec
from pyspark.ml.functions import vector_to_array
from pyspark.sql.functions import col
from spark_session import start

spark = start()
watch = Stopwatch()
rows = Tokenizer(inputCol="text", outputCol="words").transform(spark.read.schema("id long, text string").json(args.path))
model = Word2Vec(vectorSize=args.dim, minCount=0, inputCol="words", outputCol="mean").fit(rows)
model.transform(rows).select("id", "text", vector_to_array("mean", "float32").alias("vec")).write.parquet(args.out)
seconds = watch.read()["seconds"]

rated = model.getVectors().where(col("word").isin(args.words)).collect()
answer(seconds=seconds, vectors={word: vector.toArray().tolist() for word, vector in rated})
