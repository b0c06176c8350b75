# Temporal, Milvus, S3, MySQL, PostgreSQL, Attu and a worker, for trying things out on one machine.
#
#   docker compose up --wait --scale worker=3
#   docker compose exec worker temporal-milvus run /data/examples/quickstart.json
#
# This file passes the Compose schema, but it has not been started, and its images have not been pulled.

x-checks: &checks
  interval: 5s
  timeout: 10s
  retries: 12
  start_period: 90s

services:
  temporal:
    image: temporalio/temporal:1.9.1
    command: server start-dev --ip 0.0.0.0 --ui-disable-news-fetch --db-filename /home/temporal/temporal.db
    environment:
      TEMPORAL_VERSION_CHECK_DISABLED: "1"
    ports: ["127.0.0.1:7233:7233", "127.0.0.1:8233:8233"]
    volumes: ["temporal:/home/temporal"]
    healthcheck:
      <<: *checks
      test: [CMD, temporal, operator, cluster, health]

  s3:
    image: ${S3_IMAGE:-milvusdb/minio:RELEASE.2024-12-18T13-15-44Z}
    command: server /data
    environment:
      MINIO_ROOT_USER: minioadmin
      MINIO_ROOT_PASSWORD: minioadmin
      MINIO_UPDATE: "off"
    ports: ["127.0.0.1:9000:9000"]
    volumes: ["s3:/data"]
    healthcheck:
      <<: *checks
      test: [CMD, curl, --fail, "http://127.0.0.1:9000/minio/health/live"]

  etcd:
    image: quay.io/coreos/etcd:v3.5.25
    command: etcd --listen-client-urls http://0.0.0.0:2379 --advertise-client-urls http://etcd:2379 --data-dir /etcd
    environment:
      ETCD_AUTO_COMPACTION_MODE: revision
      ETCD_AUTO_COMPACTION_RETENTION: "1000"
    volumes: ["etcd:/etcd"]
    healthcheck:
      <<: *checks
      test: [CMD, etcdctl, endpoint, health]

  milvus:
    image: milvusdb/milvus:v3.0.2
    command: milvus run standalone
    environment:
      ETCD_ENDPOINTS: etcd:2379
      MINIO_ADDRESS: s3:9000
      MINIO_REGION: us-east-1
    security_opt: ["seccomp:unconfined"]
    ports: ["127.0.0.1:19530:19530"]
    volumes: ["milvus:/var/lib/milvus"]
    depends_on:
      etcd: { condition: service_healthy }
      s3: { condition: service_healthy }
    healthcheck:
      <<: *checks
      test: [CMD, curl, --fail, "http://127.0.0.1:9091/healthz"]

  attu:
    image: zilliz/attu:v3.0.0-beta.6
    environment:
      MILVUS_ADDRESS: milvus:19530
    ports: ["127.0.0.1:3000:3000"]
    depends_on:
      milvus: { condition: service_healthy }
    healthcheck:
      <<: *checks
      test: [CMD, node, -e, "fetch('http://127.0.0.1:3000').then((reply) => process.exit(reply.ok ? 0 : 1))"]

  mysql:
    image: mysql:8.4.6
    environment:
      MYSQL_DATABASE: test
      MYSQL_USER: app
      MYSQL_PASSWORD: local-secret
      MYSQL_RANDOM_ROOT_PASSWORD: "1"
    ports: ["127.0.0.1:3306:3306"]
    volumes: ["mysql:/var/lib/mysql"]
    healthcheck:
      <<: *checks
      test: [CMD, mysqladmin, ping, --host=127.0.0.1]

  postgres:
    image: pgvector/pgvector:0.8.1-pg18
    command: postgres -c wal_level=logical
    environment:
      POSTGRES_DB: test
      POSTGRES_USER: app
      POSTGRES_PASSWORD: local-secret
    ports: ["127.0.0.1:5432:5432"]
    volumes: ["postgres:/var/lib/postgresql", "./docker/pgvector.sql:/docker-entrypoint-initdb.d/pgvector.sql:ro"]
    healthcheck:
      <<: *checks
      test: [CMD, pg_isready, --host=127.0.0.1, --username=app, --dbname=test]

  # It publishes no port, so that it can be scaled. Its health check is in the Dockerfile.
  worker:
    build: .
    init: true
    environment:
      TEMPORAL_ADDRESS: temporal:7233
      AWS_EC2_METADATA_DISABLED: "true"
    volumes: ["./docker/temporal-milvus.yaml:/app/temporal-milvus.yaml:ro", ".:/data:ro"]
    stop_grace_period: 60s
    restart: unless-stopped
    depends_on:
      temporal: { condition: service_healthy }
      milvus: { condition: service_healthy }
      mysql: { condition: service_healthy }
      postgres: { condition: service_healthy }

volumes:
  temporal:
  s3:
  etcd:
  milvus:
  mysql:
  postgres:
