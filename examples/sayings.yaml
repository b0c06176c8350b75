# A CSV file → MiniLM → Milvus. Copy sayings.csv into the folder of the connection `disk`, then:
#   temporal-milvus run examples/sayings.yaml
#   temporal-milvus search sayings "canines prefer not being disturbed while napping"
source: { type: files, connection: disk, path: sayings.csv }
transforms:
  - { type: embed, from: text, to: vec, model: { type: onnx, name: Xenova/all-MiniLM-L6-v2 } }
sink: { type: milvus, connection: milvus, collection: sayings }
