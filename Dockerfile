# The worker. Mount its configuration at /app/temporal-milvus.yaml, and set TEMPORAL_ADDRESS.
FROM node:22.20.0-bookworm-slim AS build
WORKDIR /app
ENV ONNXRUNTIME_NODE_INSTALL=skip
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN npm run build

FROM node:22.20.0-bookworm-slim
# Temporal's core reads the system's certificates.
RUN apt-get update && apt-get install --yes --no-install-recommends ca-certificates && rm -rf /var/lib/apt/lists/*
WORKDIR /app
# Temporal's packages and onnxruntime-node are peers, which `npm prune --omit=dev` would take away.
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/package.json ./
COPY --from=build /app/dist dist
RUN ln -s /app/dist/cli/main.js /usr/local/bin/temporal-milvus
USER node
EXPOSE 8080 9464
HEALTHCHECK --interval=10s --start-period=30s \
  CMD ["node", "-e", "fetch('http://127.0.0.1:8080/healthz').then((reply) => process.exit(reply.ok ? 0 : 1))"]
ENTRYPOINT ["temporal-milvus"]
CMD ["worker", "--health", "0.0.0.0:8080", "--metrics", "0.0.0.0:9464"]
