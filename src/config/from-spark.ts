import type { z } from 'zod';
import { JobError } from '../job/errors';
import type { sinkSchema } from '../job/sinks';
import { MAX_DIMENSION } from '../job/values';
import type { Config } from './schema';
import { SparkOptions } from './spark-options';

export { parseSparkOptions } from './spark-file';

type Connections = Config['connections'];
type Connection<Type> = Extract<Connections[string], { type: Type }>;

/** What a set of the Spark-Milvus connector's options converts to. */
export interface FromSpark {
  /** `milvus` and `bucket`, for the worker's configuration. Secrets are `${…}`. */
  connections: Connections;
  sink: Extract<z.input<typeof sinkSchema>, { type: 'milvus' }>;
  /** The environment variables to set, and the options that were left out. */
  warnings: string[];
}

/** Turns the connector's `milvus.*` and `zillizcloud.*` options, in any case, into connections and a sink. */
export function fromSparkOptions(given: Record<string, string | number | boolean>): FromSpark {
  const options = new SparkOptions(given);
  const connections = { milvus: serverOf(options), bucket: bucketOf(options) };
  const sink = sinkOf(options);
  return { connections, sink, warnings: options.finish() };
}

function serverOf(options: SparkOptions): Connection<'milvus' | 'zilliz'> {
  const uri = options.address('milvus.uri');
  const isCloud = uri.includes('zillizcloud');
  const login = uri
    ? { uri, token: options.secret('milvus.token', 'MILVUS_TOKEN') }
    : {
        uri: `${options.address('milvus.host')}:${options.whole('milvus.port', 65_535)}`,
        username: options.text('milvus.username'),
        password: options.secret('milvus.password', 'MILVUS_PASSWORD'),
      };
  const database = options.text('milvus.database.name') || (isCloud ? '' : 'default');
  const common = { ...login, database, tls: options.flag('milvus.secure') && tlsOf(options) };
  if (!isCloud)
    return withoutBlanks({ type: 'milvus', ...common, storage: 'bucket', rootPath: options.text('milvus.rootpath') });

  // The default is a bucket on this machine, which Zilliz Cloud cannot read.
  const canImport = options.has('milvus.storage.endpoint');
  if (!canImport)
    options.warn(
      'Without milvus.storage.endpoint there is no bucket that Zilliz Cloud can import from, so jobs upsert.',
    );
  return withoutBlanks({
    type: 'zilliz',
    ...common,
    apiKey: options.secret('zillizcloud.apiKey', 'ZILLIZ_API_KEY'),
    clusterId: options.text('zillizcloud.instanceID'),
    storage: canImport ? 'bucket' : '',
  });
}

function tlsOf(options: SparkOptions): Connection<'milvus'>['tls'] {
  const serverName = options.text('milvus.secure.serverName');
  const serverPem = options.text('milvus.secure.serverPemPath');
  if (serverPem) return { caCert: serverPem, serverName };

  const caCert = options.text('milvus.secure.caCert');
  const clientCert = options.text('milvus.secure.clientCert');
  const keyText = options.text('milvus.secure.clientKey');
  const clientKey = keyText.includes('-----BEGIN')
    ? options.secret('milvus.secure.clientKey', 'MILVUS_CLIENT_KEY')
    : keyText;
  if (!clientCert !== !clientKey) {
    throw new JobError('BadInput', 'Mutual TLS needs both milvus.secure.clientCert and milvus.secure.clientKey.');
  }
  const usesPublicCertificate = !caCert && !clientCert && !options.has('milvus.secure.serverName');
  return usesPublicCertificate || withoutBlanks({ caCert, clientCert, clientKey, serverName });
}

function bucketOf(options: SparkOptions): Connection<'s3'> {
  if (!/^s3[an]?(:\/\/)?$/i.test(options.text('milvus.fs'))) {
    options.warn('milvus.fs is not S3. The bucket is reached through the S3 API at milvus.storage.endpoint.');
  }
  const endpoint = options.address('milvus.storage.endpoint');
  const scheme = options.flag('milvus.storage.useSSL') ? 'https://' : 'http://';
  return withoutBlanks({
    type: 's3',
    endpoint: endpoint.includes('://') ? endpoint : scheme + endpoint,
    region: /s3[.-]([a-z]{2}(-[a-z]+)+-\d)\.amazonaws\.com/.exec(endpoint)?.[1],
    bucket: options.text('milvus.bucket'),
    accessKey: options.secret('milvus.storage.user', 'S3_ACCESS_KEY'),
    secretKey: options.secret('milvus.storage.password', 'S3_SECRET_KEY'),
  });
}

function sinkOf(options: SparkOptions): FromSpark['sink'] {
  const vector = options.text('milvus.collection.vectorField');
  if (vector && !options.has('milvus.collection.vectorDim')) {
    options.warn(
      `"${vector}" has the connector's default of 32 dimensions. Remove the sink's \`schema\` to have them inferred.`,
    );
  }
  return withoutBlanks({
    type: 'milvus',
    connection: 'milvus',
    collection: options.text('milvus.collection.name'),
    partition: options.text('milvus.partition.name'),
    primaryKey: options.text('milvus.collection.primaryKeyField'),
    autoId: options.flag('milvus.collection.autoID'),
    schema: vector
      ? { [vector]: { type: 'FloatVector', dim: options.whole('milvus.collection.vectorDim', MAX_DIMENSION) } }
      : undefined,
  });
}

function withoutBlanks<const Value extends object>(value: Value): Value {
  return Object.fromEntries(Object.entries(value).filter(([, each]) => each)) as Value;
}
