import { posix } from 'node:path';
import { Connections } from '../config/connections';
import { type Config, type ConfigSpec, parseConfig } from '../config/schema';
import type { CustomSource } from '../sources/custom/types';
import { openStore } from '../storage/open';
import type { Store } from '../storage/store';
import type { UserFunctions } from '../transforms/transform';

export type EnvironmentOptions = Config &
  UserFunctions & {
    /** What `custom` sources name. */
    sources?: Record<string, CustomSource>;
    /** @internal Lets a test with few rows have several buckets. */
    keysPerBucket?: number;
    /** @internal Lets a short test have many slices of a follow. */
    sliceMs?: number;
  };

const KEYS_PER_BUCKET = 500_000;
const SLICE_MS = 60_000;

/** All that a worker is given and a job is not: addresses, secrets and the user's functions. */
export class WorkerEnvironment {
  readonly config: ConfigSpec;
  readonly connections: Connections;
  readonly functions: UserFunctions;
  readonly sources?: Record<string, CustomSource>;
  /** Holds a folder for each job: in the staging connection, and in each bucket that a server imports from. */
  readonly jobsPath: string;
  /** Keys are compared in buckets of at most about this many, each of which must fit in memory. */
  readonly keysPerBucket: number;
  readonly sliceMs: number;

  constructor({ transforms, embedders, sources, keysPerBucket, sliceMs, ...config }: EnvironmentOptions) {
    this.sources = sources;
    this.keysPerBucket = keysPerBucket ?? KEYS_PER_BUCKET;
    this.sliceMs = sliceMs ?? SLICE_MS;
    this.config = parseConfig(config);
    this.connections = new Connections(this.config.connections);
    this.functions = { transforms, embedders };
    const prefix = (this.config.staging.prefix ?? 'staging').replace(/^s3a?:\/\/[^/]+/, '');
    this.jobsPath = posix.join('.', prefix, 'jobs');
    for (const place of [this.config.staging, this.config.state]) {
      if (place) this.connections.find(place.connection, 's3', 'directory');
    }
  }

  staging(signal: AbortSignal): Store {
    return openStore(this.connections, this.config.staging.connection, signal).folder(this.jobsPath);
  }

  /** Every place that holds folders of jobs: staging, and the buckets that servers import from. */
  jobStores(signal: AbortSignal): Store[] {
    const buckets = this.connections.all.flatMap((connection) => ('storage' in connection && connection.storage) || []);
    return [...new Set([this.config.staging.connection, ...buckets])].map((name) =>
      openStore(this.connections, name, signal).folder(this.jobsPath),
    );
  }

  state(signal: AbortSignal): Store {
    const { staging, state } = this.config;
    const beside = posix.join(posix.dirname(posix.dirname(this.jobsPath)), 'state');
    const prefix = state ? (state.prefix ?? 'state') : beside;
    return openStore(this.connections, (state ?? staging).connection, signal).folder(prefix);
  }
}

/** Runs `work` in an environment of its own, and closes its connections after. */
export async function withEnvironment<Value>(
  options: EnvironmentOptions,
  work: (environment: WorkerEnvironment) => Promise<Value>,
): Promise<Value> {
  const environment = new WorkerEnvironment(options);
  try {
    return await work(environment);
  } finally {
    await environment.connections.close();
  }
}
