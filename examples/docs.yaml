# This project's own pages → passages → MiniLM → Milvus Lite. With `temporal-milvus dev --lite` running, copy docs/ into
# the folder of the connection `disk`, then:
#   temporal-milvus run examples/docs.yaml --with-worker
#   temporal-milvus search docs "can it read a scanned or password-protected PDF?" --connection lite
source: { type: files, connection: disk, path: docs/*.md, format: document }
transforms:
  - { type: split, from: text, to: text, format: markdown }
  - { type: embed, from: "{title}: {text}", to: vector, model: { type: onnx, name: Xenova/all-MiniLM-L6-v2 } }
sink: { type: milvus, connection: lite, collection: docs }
