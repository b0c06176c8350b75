import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { DEFAULT_PATH } from '../../config/load';
import type { Config } from '../../config/schema';
import { startServers } from '../../dev';
import { type Addresses, USUAL_PORTS } from '../../dev/addresses';
import { table } from '../format';
import { interruption, whenAborted } from '../interrupt';
import type { Options } from '../options';
import { print, tell } from '../output';

export async function dev(options: Options & { dir: string; lite?: boolean; postgres?: boolean }): Promise<void> {
  const { dir, lite, postgres, config = DEFAULT_PATH } = options;
  const signal = interruption();
  const crash = new AbortController();
  const onCrash = (error: Error) => crash.abort(error);

  const servers = await startServers({
    dir,
    lite,
    postgres,
    usualPorts: true,
    onProgress: tell,
    onCrash,
    signal,
  }).catch((error) => (signal.aborted ? undefined : Promise.reject(error)));
  if (!servers) return;
  try {
    await writeConfig(servers.config, config, dir);
    const addresses = servers.addresses as Addresses;
    print(options, { ...addresses, config }, describe(addresses, config));
    tell('\nMilvus listens on every network interface, with no login. Use it on a network that you trust.');
    tell(`Ctrl-C stops the servers. Their data and logs stay in ${dir}.`);
    await whenAborted(AbortSignal.any([signal, crash.signal]));
    crash.signal.throwIfAborted();
  } finally {
    tell('Stopping the servers');
    await servers.stop();
  }
}

/** Never writes over a file that the user has made or edited. */
async function writeConfig(config: Config, file: string, dir: string): Promise<void> {
  const text = stringify({ ...config, connections: { ...config.connections, disk: { type: 'directory', path: '.' } } });
  const copy = join(dir, DEFAULT_PATH);
  const [current, lastWritten] = await Promise.all([file, copy].map((path) => readFile(path, 'utf8').catch(() => '')));
  await writeFile(copy, text);

  if (current === '' || current === lastWritten) await writeFile(file, text);
  else if (text !== lastWritten) tell(`${file} is yours, so it was left alone. Take the addresses from ${copy}.`);
}

function describe({ temporal, milvus, lite, s3, mysql, postgres }: Addresses, config: string): string {
  const rows = [
    ['Temporal', `${temporal.address}, with its UI at ${temporal.ui}`],
    ['Temporal CLI', temporal.cli],
    ['Milvus', milvus.uri],
    ...(lite ? [['Milvus Lite', `${lite.uri} (a job chooses \`connection: milvus\` or \`connection: lite\`)`]] : []),
    ['S3', `${s3.endpoint}, bucket ${s3.bucket}`],
    ['MySQL', mysql.url],
    ...(postgres ? [['PostgreSQL', postgres.url]] : []),
    ['Configuration', config],
  ];
  const isUsual = temporal.address.endsWith(`:${USUAL_PORTS.temporal}`);
  const steps = [
    ...(isUsual ? [] : [`export TEMPORAL_ADDRESS=${temporal.address}   # ${USUAL_PORTS.temporal} was in use`]),
    'temporal-milvus run JOB --with-worker',
  ];
  return `\n${table(rows)}\n\nIn another terminal:\n${steps.map((step) => `  ${step}`).join('\n')}`;
}
