# A product catalogue that can be searched by meaning, by word, and by both. Copy catalogue.csv into the folder of
# the `disk` connection, run this job, and try:
#   temporal-milvus search catalogue 'something to keep me warm' --filter 'price < 50' --connection lite
source: { type: files, connection: disk, path: catalogue.csv }
transforms:
  - type: embed
    from: text
    to: vec
    model: { type: onnx, name: Xenova/all-MiniLM-L6-v2 }
sink:
  type: milvus
  connection: lite
  collection: catalogue
  fullText: text
  indexes:
    price: { index_type: INVERTED }
  dynamic: true
