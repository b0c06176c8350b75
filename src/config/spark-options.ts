import { JobError } from '../job/errors';
import { suggest } from '../job/parse';

/** The Spark-Milvus connector's options. */
const DEFAULTS = {
  'milvus.host': 'localhost',
  'milvus.port': '19530',
  'milvus.username': 'root',
  'milvus.password': 'Milvus',
  'milvus.uri': '',
  'milvus.token': '',
  'milvus.secure': 'false',
  'milvus.secure.serverName': 'localhost',
  'milvus.secure.serverPemPath': '',
  'milvus.secure.caCert': '',
  'milvus.secure.clientCert': '',
  'milvus.secure.clientKey': '',
  'milvus.database.name': '',
  'milvus.collection.name': 'hello_milvus',
  'milvus.partition.name': '',
  'milvus.collection.primaryKeyField': '',
  'milvus.collection.vectorField': '',
  'milvus.collection.vectorDim': '32',
  'milvus.collection.autoID': 'false',
  'milvus.fs': 's3a://',
  'milvus.bucket': 'a-bucket',
  'milvus.rootpath': 'files',
  'milvus.storage.endpoint': 'localhost:9000',
  'milvus.storage.user': 'minioadmin',
  'milvus.storage.password': 'minioadmin',
  'milvus.storage.useSSL': 'false',
  'zillizcloud.instanceID': '',
  'zillizcloud.apiKey': '',
};
type Key = keyof typeof DEFAULTS;

const NEEDLESS: Record<string, string> = {
  'milvus.insertMaxBatchSize': 'requests are sized in bytes',
  'milvus.retry.count': "transient errors are retried for the job's `retryFor`",
  'milvus.retry.interval': "transient errors are retried for the job's `retryFor`",
  'zillizcloud.region': "Zilliz Cloud's API has one address for all regions",
};
const KEYS = [...Object.keys(DEFAULTS), ...Object.keys(NEEDLESS)];

/** The options by their proper keys. It notes which were read, so as to tell of the others, and quotes no value. */
export class SparkOptions {
  private readonly values = new Map<string, string>();
  private readonly read = new Set<string>();
  private readonly warnings: string[] = [];

  constructor(given: Record<string, string | number | boolean>) {
    const others: string[] = [];
    for (const [name, raw] of Object.entries(given)) {
      // spark-submit passes on only the settings that start with "spark.".
      const bare = name.trim().replace(/^spark\./i, '');
      const key = KEYS.find((each) => each.toLowerCase() === bare.toLowerCase());
      const value = String(raw ?? '').trim();
      if (key && value) {
        if ((this.values.get(key) ?? value) !== value) this.warn(`${key} is given twice, and the last value is used.`);
        this.values.set(key, value);
      } else if (key && DEFAULTS[key as Key]) {
        this.warn(`${key} is empty, so its default is used.`);
      } else if (!key && /^(milvus|zilliz)/i.test(bare)) {
        this.warn(`${name} is not an option of the connector, and was left out.${suggest(bare, KEYS)}`);
      } else if (!key) others.push(name);
    }
    if (others.length > 0)
      this.warn(`These are not options of the connector, and were left out: ${others.join(', ')}.`);
  }

  has(key: Key): boolean {
    return this.values.has(key);
  }

  text(key: Key): string {
    this.read.add(key);
    return this.values.get(key) ?? DEFAULTS[key];
  }

  address(key: Key): string {
    if (!this.text(key).includes('@')) return this.text(key);
    throw new JobError('BadInput', `The Spark option ${key} holds a login. Give that in its own options.`);
  }

  flag(key: Key): boolean {
    if (/^(true|false)$/i.test(this.text(key))) return this.text(key).toLowerCase() === 'true';
    throw new JobError('BadInput', `The Spark option ${key} must be true or false.`);
  }

  whole(key: Key, max: number): number {
    const value = Number(this.text(key));
    if (/^\d+(\.0+)?$/.test(this.text(key)) && value >= 1 && value <= max) return value;
    throw new JobError('BadInput', `The Spark option ${key} must be a whole number from 1 to ${max}.`);
  }

  /** A reference to `variable` where the option was given. A default is public, and stays as it is. */
  secret(key: Key, variable: string): string {
    const value = this.text(key);
    if (!this.has(key)) return value;
    this.warn(`Set the worker's environment variable ${variable} to the value of ${key}.`);
    return `\${${variable}}`;
  }

  warn(warning: string): void {
    this.warnings.push(warning);
  }

  finish(): string[] {
    const unread = [...this.values.keys()].filter((key) => !this.read.has(key));
    const whyNot = (key: string) =>
      NEEDLESS[key] ?? 'with these other options, the connector makes no use of it either';
    return [...this.warnings, ...unread.map((key) => `${key} was left out: ${whyNot(key)}.`)];
  }
}
