import { z } from 'zod';
import { parseWith } from '../job/parse';
import { DEFAULT_TASK_QUEUE } from '../job/run';
import { count, text } from '../job/values';

const pem = text.describe('A path to a PEM file, or its text.');

const mysql = z.strictObject({
  type: z.literal('mysql'),
  url: text.describe('`mysql://user:password@host:port/database`, or a `jdbc:mysql://` URL.'),
});

const postgres = z.strictObject({
  type: z.literal('postgres'),
  url: text.describe('`postgres://user:password@host:port/database`, or a `jdbc:postgresql://` URL.'),
});

const s3 = z.strictObject({
  type: z.literal('s3'),
  bucket: text.describe('The bucket.'),
  prefix: text.optional().describe('Confine jobs to this prefix.'),
  endpoint: text.optional().describe('For stores other than AWS.'),
  pathStyle: z
    .boolean()
    .optional()
    .describe(
      "Whether the bucket goes in a request's path, not in its host name. Default: on with `endpoint`. Alibaba OSS, Tencent COS and Huawei OBS need it off.",
    ),
  region: text.optional().describe("Default: the AWS SDK's own, else `us-east-1`."),
  accessKey: text.optional().describe("Default: the AWS SDK's own credentials."),
  secretKey: text.optional().describe('Goes with `accessKey`.'),
  sessionToken: text.optional().describe('For temporary credentials.'),
});

const directory = z.strictObject({
  type: z.literal('directory'),
  path: text.describe('A folder on the worker. In a file, relative to that file.'),
});

const server = {
  uri: text.describe('`host:port`, or an `http://` or `https://` address.'),
  token: text.optional().describe('An API key, or `user:password`.'),
  username: text.optional().describe('In place of `token`.'),
  password: text.optional().describe('Goes with `username`.'),
  database: text.optional().describe('The database of jobs that name none.'),
  storage: text.optional().describe('The s3 connection that the server imports from.'),
  tls: z
    .union([
      z.boolean(),
      z.strictObject({
        caCert: pem.optional(),
        clientCert: pem.optional(),
        clientKey: pem.optional(),
        serverName: text.optional().describe("The name in the server's certificate."),
      }),
    ])
    .optional()
    .describe('Default: on for an `https://` address.'),
};

const milvus = z.strictObject({
  type: z.literal('milvus'),
  ...server,
  restUri: text.optional().describe('Where Milvus 2.4 and later answers REST, if not at `uri`, as under TLS.'),
  rootPath: z.string().default('files').describe("Milvus's own folder in the `storage` bucket, for reading binlogs."),
});

const zilliz = z.strictObject({
  type: z.literal('zilliz'),
  ...server,
  apiKey: text.optional().describe('A Zilliz Cloud API key, for importing.'),
  clusterId: text.optional().describe('Default: taken from `uri`.'),
  apiUrl: text.optional().describe("Overrides the address of Zilliz Cloud's API."),
});

const databricks = z.strictObject({
  type: z.literal('databricks'),
  host: text.describe("The workspace's address."),
  warehouseId: text.describe('The SQL warehouse that runs the statements.'),
  token: text.optional().describe('A personal access token.'),
  clientId: text.optional().describe('A service principal, in place of `token`.'),
  clientSecret: text.optional().describe('Goes with `clientId`.'),
});

const openai = z.strictObject({
  type: z.literal('openai'),
  baseUrl: text.describe('Such as `https://api.openai.com/v1`.'),
  apiKey: text.optional().describe('Leave out for a service that needs none.'),
  batchSize: count.optional().describe('The most texts in one request. A refused batch is halved.'),
});

const connection = z.discriminatedUnion('type', [mysql, postgres, s3, directory, milvus, zilliz, databricks, openai]);

const place = z.strictObject({
  connection: text.describe('An s3 connection or, for one machine, a directory connection.'),
  prefix: z.string().optional().describe('A folder inside it.'),
});

export const configSchema = z.strictObject({
  $schema: z.string().optional().describe('Lets an editor complete the file.'),
  taskQueue: text.default(DEFAULT_TASK_QUEUE).describe('The Temporal task queue of the command and its worker.'),
  staging: place.describe('Where short-lived files go. Default prefix: `staging`.'),
  state: place
    .optional()
    .describe('Where models, sync state and rejected rows stay. Default: `state`, beside `staging`.'),
  connections: z.record(text, connection).describe('Every address and secret, by name.'),
});

/** A worker's configuration as its author writes it, with the same keys as `temporal-milvus.yaml`. */
export type Config = z.input<typeof configSchema>;
/** A checked configuration, with its defaults filled in. */
export type ConfigSpec = z.output<typeof configSchema>;
export type ConnectionType = z.output<typeof connection>['type'];
export type ConnectionSpec<Type = ConnectionType> = Extract<z.output<typeof connection>, { type: Type }>;

export function parseConfig(input: unknown, subject = 'The configuration'): ConfigSpec {
  return parseWith(configSchema, input, subject);
}
