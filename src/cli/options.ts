import { type Command, InvalidArgumentError, Option } from 'commander';
import type { TemporalOptions } from '../client/options';

/** The flags of every command. They may stand before or after its name, since the Temporal CLI moves some forward. */
export interface Options {
  config?: string;
  taskQueue?: string;
  output: 'text' | 'json';
  logLevel?: 'debug' | 'info' | 'warn' | 'error' | 'never';
  address?: string;
  namespace?: string;
  apiKey?: string;
  profile?: string;
  configFile?: string;
  disableConfigFile?: boolean;
  disableConfigEnv?: boolean;
  tls?: boolean;
  tlsCertPath?: string;
  tlsKeyPath?: string;
  tlsCaPath?: string;
  tlsServerName?: string;
  grpcMeta?: string[];
  codec?: string;
}

const IGNORED_TEMPORAL_FLAGS = ['color', 'log-format', 'time-format', 'command-timeout', 'client-connect-timeout'];

export function addCommonOptions(program: Command): void {
  const levels = ['debug', 'info', 'warn', 'error', 'never'];
  program
    .option('-c, --config <file>', 'the configuration (default: temporal-milvus.yaml)')
    .option('-t, --task-queue <name>', "in place of the configuration's")
    .addOption(new Option('-o, --output <format>', 'the form of the result').choices(['text', 'json']).default('text'))
    .addOption(new Option('--log-level <level>', "of the worker's log; debug adds stack traces").choices(levels))
    .optionsGroup('Temporal (also from TEMPORAL_* variables and temporal.toml):')
    .option('--address <host:port>', 'default: 127.0.0.1:7233')
    .option('-n, --namespace <name>', 'default: default')
    .option('--api-key <key>', 'turns TLS on')
    .option('--profile <name>', 'a profile of temporal.toml')
    .option('--config-file <file>', 'in place of temporal.toml')
    .option('--tls', 'connect with TLS')
    .option('--tls-cert-path <file>', "the client's certificate")
    .option('--tls-key-path <file>', "the client's key")
    .option('--tls-ca-path <file>', "the server's certificate authority")
    .option('--tls-server-name <name>', "the name in the server's certificate")
    .option('--grpc-meta <key=value>', 'a header; may be repeated', (pair, all: string[] = []) => [...all, pair])
    .addOption(new Option('--codec <module>', 'JavaScript that exports a payload codec').env('TEMPORAL_MILVUS_CODEC'))
    .option('--disable-config-file', 'ignore temporal.toml')
    .option('--disable-config-env', 'ignore the variables')
    .optionsGroup('Options:');
  for (const flag of IGNORED_TEMPORAL_FLAGS) program.addOption(new Option(`--${flag} <value>`).hideHelp());
}

export function wholeNumber(text: string): number {
  if (!/^[1-9]\d{0,14}$/.test(text)) throw new InvalidArgumentError('It must be a whole number above 0.');
  return Number(text);
}

export function countFromZero(text: string): number {
  return text === '0' ? 0 : wholeNumber(text);
}

/** Rows a second; 0 stands for no limit. */
export function rate(text: string): number {
  if (text === 'off') return 0;
  if (!/^\d+(\.\d+)?$/.test(text)) throw new InvalidArgumentError('It must be a number of rows a second, or "off".');
  return Number(text);
}

export function share(text: string): number {
  if (!/^(0?\.\d+|0|1(\.0+)?)$/.test(text)) throw new InvalidArgumentError('It must be a number from 0 to 1.');
  return Number(text);
}

export function jsonObject(text: string): Record<string, unknown> {
  try {
    if (text.trimStart().startsWith('{')) return JSON.parse(text);
  } catch {}
  throw new InvalidArgumentError('It must be a JSON object.');
}

/** The flags that Temporal's own command has for a new workflow. */
export interface WorkflowFlags {
  priorityKey?: number;
  fairnessKey?: string;
  fairnessWeight?: number;
  searchAttribute?: TemporalOptions['searchAttributes'];
}

export function addWorkflowFlags(command: Command): Command {
  return command
    .option('--priority-key <number>', 'from 1, the most urgent, to 5 (default: 3)', wholeNumber)
    .option('--fairness-key <key>', 'jobs with different keys share the workers fairly')
    .option('--fairness-weight <number>', "that key's share (default: 1)", weight)
    .option('--search-attribute <key=json>', `such as 'Team="search"'; may be repeated`, searchAttribute);
}

export function temporalOptionsOf(flags: WorkflowFlags): TemporalOptions {
  const { priorityKey, fairnessKey, fairnessWeight, searchAttribute: searchAttributes } = flags;
  return { priority: { priorityKey, fairnessKey, fairnessWeight }, searchAttributes };
}

function weight(text: string): number {
  if (!(Number(text) >= 0.001 && Number(text) <= 1000))
    throw new InvalidArgumentError('It must be from 0.001 to 1000.');
  return Number(text);
}

function searchAttribute(pair: string, earlier: object = {}): object {
  const [, name, value] = /^([^=]+)=(.*)$/s.exec(pair) ?? [];
  try {
    return { ...earlier, [name!]: [JSON.parse(value!)].flat() };
  } catch {
    throw new InvalidArgumentError(`It must be KEY=JSON, so put text in double quotes: 'Team="search"'.`);
  }
}

/** The flags that find a collection, and its vector field. */
export interface CollectionOptions extends Options {
  connection?: string;
  database?: string;
  field?: string;
}

export interface ListenAddress {
  host: string;
  port: number;
}

export function listenAddress(text: string): ListenAddress {
  const [, host = '127.0.0.1', port] = /^(?:([\d.]+):)?(\d+)$/.exec(text) ?? [];
  if (!(Number(port) > 0 && Number(port) < 65_536)) throw new InvalidArgumentError('It must be PORT or IP:PORT.');
  return { host, port: Number(port) };
}
