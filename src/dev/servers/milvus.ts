import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { parseDocument, stringify } from 'yaml';
import { HOST, type Ports } from '../ports';
import { installWheels, python } from '../python';
import { fetchBriefly, type Recipe } from '../server';
import { cachedTool } from '../tools';

const VERSION = '2.3.5';

export const MILVUS_TOKEN = 'root:Milvus';

export interface MilvusSettings {
  /** Ask for a login. The first account is `root:Milvus`. */
  login?: boolean;
  /** Paths of PEM files. With `mutual`, clients must show a certificate that `caCert` signed. */
  tls?: { caCert: string; serverCert: string; serverKey: string; mutual?: boolean };
  /** Further keys of milvus.yaml, such as `{ 'log.level': 'debug' }`. */
  config?: Record<string, unknown>;
}

const COMPONENTS = ['rootCoord', 'proxy', 'queryCoord', 'queryNode', 'indexNode', 'dataCoord', 'dataNode'];

const LOCAL_CONFIG = {
  'common.storageType': 'minio',
  'minio.address': HOST,
  'log.level': 'warn',
  'log.file.rootPath': '',
  'etcd.log.level': 'error',

  // Milvus exits when it misses its own lease, which a busy machine or a laptop's sleep would make it do.
  'common.session.ttl': 86_400,
  'grpc.client.dialTimeout': 5000,
  'minio.requestTimeoutMs': 60_000,
  'queryCoord.brokerTimeout': 30_000,
  'queryCoord.heartbeatAvailableInterval': 120_000,

  // After a restart, 2.3.5 can skip the unflushed rows of a shard that shares its channel. The default is 16 channels.
  'rootCoord.dmlChannelNum': 256,

  // A small job spends most of its time waiting for these timers.
  'proxy.timeTickInterval': 100,
  'dataCoord.segment.assignmentExpiration': 200,
  'datanode.timetick.interval': 200,
  'indexCoord.scheduler.interval': 200,
  'queryCoord.checkInterval': 200,
  'queryCoord.checkSegmentInterval': 200,
  'queryCoord.checkChannelInterval': 200,
  'queryCoord.distPullInterval': 200,
};

export const milvus: Recipe<MilvusSettings> = {
  title: 'Milvus',
  platforms: ['linux-x64', 'darwin-x64', 'darwin-arm64'],

  install: (onProgress) =>
    cachedTool(`milvus-${VERSION}`, async (folder) => {
      onProgress(`Fetching Milvus ${VERSION} (58 MB)`);
      await installWheels(folder, `milvus==${VERSION}`);
      const unpack = 'import milvus, sys; milvus._initialize_data_files(sys.argv[1])';
      await python('unpack Milvus', ['-c', unpack, folder], { PYTHONPATH: folder });
    }),

  async prepare({ installed, dir, ports }, settings) {
    const etcd = `http://${HOST}:${await ports.take('etcd')}`;
    const health = await ports.take('milvusHealth');
    const configs = join(dir, 'configs');
    await mkdir(configs, { recursive: true });
    await writeFile(join(configs, 'etcd.yaml'), etcdConfig(etcd, `http://${HOST}:${await ports.take('etcdPeer')}`));
    await writeFile(join(configs, 'glog.conf'), '--logtostderr=true\n--minloglevel=1\n');
    await writeFile(join(configs, 'milvus.yaml'), await milvusConfig(installed, dir, ports, settings));

    const bin = join(installed, 'bin');
    return {
      command: ['env', `DYLD_LIBRARY_PATH=${bin}`, `LD_LIBRARY_PATH=${bin}`, join(bin, 'milvus'), 'run', 'standalone'],
      env: { DEPLOY_MODE: 'STANDALONE', METRICS_PORT: String(health) },
      // Its own shutdown can take minutes, and its log makes one needless.
      graceMs: 0,
      async isReady(startedAt) {
        await revokeLeasesBefore(startedAt, etcd);
        return (await fetchBriefly(`http://${HOST}:${health}/healthz`)).ok;
      },
    };
  },
};

async function milvusConfig(installed: string, dir: string, ports: Ports, settings: MilvusSettings): Promise<string> {
  const { login = false, tls, config } = settings;
  const values: Record<string, unknown> = {
    ...LOCAL_CONFIG,
    'etcd.endpoints': `${HOST}:${ports.chosen.etcd}`,
    'etcd.config.path': join(dir, 'configs/etcd.yaml'),
    'etcd.data.dir': join(dir, 'etcd'),
    'localStorage.path': join(dir, 'local'),
    'rocksmq.path': join(dir, 'rocksmq'),
    'minio.port': ports.chosen.s3,
    'proxy.internalPort': await ports.take('proxyInternal'),
    'common.security.authorizationEnabled': login,
    ...(tls && {
      'common.security.tlsMode': tls.mutual ? 2 : 1,
      'tls.caPemPath': tls.caCert,
      'tls.serverPemPath': tls.serverCert,
      'tls.serverKeyPath': tls.serverKey,
      'proxy.http.enabled': false,
    }),
    ...config,
  };
  for (const component of COMPONENTS) {
    values[`${component}.ip`] = HOST;
    values[`${component}.port`] = await ports.take(component === 'proxy' ? 'milvus' : component);
  }

  // The wheel's template marks its blanks as `{{ name }}` or `{{ name: default }}`.
  const template = await readFile(join(installed, 'milvus/data/config.yaml.template'), 'utf8');
  const document = parseDocument(template.replace(/\{\{[^:}]*:? *(.*?) *\}\}/g, '$1'));
  for (const [key, value] of Object.entries(values)) document.setIn(key.split('.'), value);
  return document.toString();
}

function etcdConfig(clientUrl: string, peerUrl: string): string {
  return stringify({
    'listen-client-urls': clientUrl,
    'advertise-client-urls': clientUrl,
    'listen-peer-urls': peerUrl,
    'initial-advertise-peer-urls': peerUrl,
    'initial-cluster': `default=${peerUrl}`,
    'enable-grpc-gateway': true,
    'auto-compaction-mode': 'revision',
    'auto-compaction-retention': '1000',
  });
}

/** A restarted Milvus waits for the leases of its former self to run out. Revoking them spares it the wait. */
async function revokeLeasesBefore(time: number, etcd: string): Promise<void> {
  const post = (path: string, body = {}) =>
    fetchBriefly(`${etcd}/v3/lease/${path}`, { method: 'POST', body: JSON.stringify(body) });
  const { leases = [] } = (await (await post('leases')).json()) as { leases?: { ID: string }[] };
  for (const lease of leases) {
    // Bits 8 to 47 of an id count up from the millisecond at which etcd started.
    const age = BigInt.asIntN(40, BigInt(time) - (BigInt(lease.ID) >> 8n));
    if (age > 0n) await post('revoke', lease);
  }
}
