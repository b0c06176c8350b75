import { status } from '@grpc/grpc-js';
import { Client, Connection } from '@temporalio/client';
import { type ClientConfigTLS, loadClientConfigProfile, toClientOptions } from '@temporalio/envconfig';
import type { MilvusJob } from '../client/job';
import { MilvusJobs } from '../client/jobs';
import { JobError, messageOf } from '../job/errors';
import { dataConverterOf } from './codec';
import type { Options } from './options';

/** Flags outrank variables, which outrank temporal.toml, as in the Temporal CLI. */
export function temporalSettings(options: Options) {
  try {
    const profile = loadClientConfigProfile({
      profile: options.profile,
      configSource: file(options.configFile),
      disableFile: options.disableConfigFile,
      overrideEnvVars: options.disableConfigEnv ? {} : undefined,
    });
    const { connectionOptions, namespace = 'default' } = toClientOptions({
      address: options.address ?? profile.address ?? '127.0.0.1:7233',
      namespace: options.namespace ?? profile.namespace,
      apiKey: options.apiKey ?? profile.apiKey,
      tls: withTlsFlags(profile.tls, options),
      grpcMeta: { ...profile.grpcMeta, ...Object.fromEntries((options.grpcMeta ?? []).map(header)) },
    });
    return { ...connectionOptions, namespace };
  } catch (error) {
    throw new JobError('BadInput', `Temporal's settings are not valid: ${messageOf(error)}`);
  }
}

const file = (path?: string) => (path === undefined ? undefined : { path });

function withTlsFlags(tls: ClientConfigTLS | undefined, options: Options): ClientConfigTLS | undefined {
  const { tlsCertPath, tlsKeyPath, tlsCaPath, tlsServerName } = options;
  if (!(options.tls || tlsCertPath || tlsKeyPath || tlsCaPath || tlsServerName)) return tls;
  return {
    clientCert: file(tlsCertPath) ?? tls?.clientCert,
    clientKey: file(tlsKeyPath) ?? tls?.clientKey,
    serverCACert: file(tlsCaPath) ?? tls?.serverCACert,
    serverName: tlsServerName ?? tls?.serverName,
  };
}

function header(pair: string): [string, string] {
  const [name, ...value] = pair.split('=');
  if (!name || value.length === 0) throw new Error('--grpc-meta takes KEY=VALUE.');
  return [name, value.join('=')];
}

async function connectTemporal(options: Options): Promise<Client> {
  const { namespace, address, tls, apiKey, metadata } = temporalSettings(options);
  const dataConverter = await dataConverterOf(options);
  const connection = await Connection.connect({ address, tls, apiKey, metadata, connectTimeout: '5s' }).catch(
    (error) => {
      throw new JobError(
        'Refused',
        `Cannot reach Temporal at ${address}: ${messageOf(error.cause ?? error)}. ` +
          'Start it (`temporal-milvus dev` runs one here), or set --address, with --tls or --api-key if it needs them.',
      );
    },
  );
  // Other faults are left to the command's own calls: some keys may use a namespace but not describe it.
  await connection.workflowService.describeNamespace({ namespace }).catch((error) => {
    if (error.code !== status.NOT_FOUND) return;
    throw new JobError('BadInput', `Temporal at ${address} has no namespace "${namespace}". Set --namespace.`);
  });
  return new Client({ connection, namespace, dataConverter });
}

export async function connectJobs(options: Options, taskQueue?: string): Promise<MilvusJobs> {
  return new MilvusJobs(await connectTemporal(options), { taskQueue });
}

export async function findJob(id: string, options: Options): Promise<MilvusJob> {
  return (await connectJobs(options)).get(id);
}

export function noWorker(taskQueue: string): string {
  return `No worker polls the task queue "${taskQueue}". Start one with \`temporal-milvus worker\`.`;
}
