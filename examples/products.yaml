# MySQL → embedding → Milvus, kept in step with the table.
#   temporal-milvus run examples/products.yaml
#   temporal-milvus schedule examples/products.yaml --every 15m
name: products
source: { type: mysql, table: products }
transforms:
  - { type: embed, from: "{title}\n{description}", to: vec, model: { type: word2vec, dim: 64 } }
sink: { type: milvus, connection: milvus, collection: products }
sync: { watermark: updated_at, deletes: true }
