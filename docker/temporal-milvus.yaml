# The configuration of the worker in docker-compose.yml.
taskQueue: milvus
staging: { connection: bucket, prefix: staging }
connections:
  mysql: { type: mysql, url: "mysql://app:local-secret@mysql:3306/test" }
  postgres: { type: postgres, url: "postgres://app:local-secret@postgres:5432/test" }
  bucket: { type: s3, endpoint: "http://s3:9000", bucket: a-bucket, accessKey: minioadmin, secretKey: minioadmin }
  milvus: { type: milvus, uri: "milvus:19530", storage: bucket }
  disk: { type: directory, path: /data }
