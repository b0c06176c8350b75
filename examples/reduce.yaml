# Milvus → PCA → Milvus: halves the quick start's vectors, and switches the alias `small` once the copy is verified.
#   temporal-milvus run examples/reduce.yaml
source: { type: milvus, connection: milvus, collection: hello_spark_milvus }
transforms:
  - { type: pca, field: vec, dim: 4 }
sink: { type: milvus, connection: milvus, collection: small, mode: replace }
