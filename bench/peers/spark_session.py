import os

from pyspark.sql import SparkSession


def start():
    """A local session on every core, which has run a first job."""
    settings = {
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.memory": "6g",
        "spark.sql.shuffle.partitions": os.cpu_count(),
    }
    spark = SparkSession.builder.master("local[*]").config(map=settings).getOrCreate()
    spark.range(1000).count()
    return spark
