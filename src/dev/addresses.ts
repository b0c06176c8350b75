import type { Config } from '../config/schema';
import { HOST } from './ports';
import { MILVUS_TOKEN, type MilvusSettings } from './servers/milvus';
import { mysqlUrl } from './servers/mysql';
import { postgresUrl } from './servers/postgres';
import { S3_ACCOUNT } from './servers/s3';

export const USUAL_PORTS = {
  temporal: 7233,
  temporalUi: 8233,
  s3: 9000,
  mysql: 3306,
  postgres: 5432,
  milvus: 19530,
  lite: 19540,
};

/** Where a set of local servers listens. Plain JSON. */
export interface Addresses {
  temporal: { address: string; ui: string /** The path of the Temporal CLI. */; cli: string };
  s3: { endpoint: string; bucket: string; accessKey: string; secretKey: string };
  mysql: { url: string };
  postgres: { url: string };
  milvus: { uri: string; token?: string };
  lite: { uri: string };
}

export type ServerName = keyof Addresses;

export function addressesOf(ports: Record<string, number>, cli: string, { login }: MilvusSettings): Addresses {
  const at = (name: keyof typeof USUAL_PORTS) => `${HOST}:${ports[name]}`;
  return {
    temporal: { address: at('temporal'), ui: `http://${at('temporalUi')}`, cli },
    s3: { endpoint: `http://${at('s3')}`, ...S3_ACCOUNT },
    mysql: { url: mysqlUrl(ports.mysql!) },
    postgres: { url: postgresUrl(ports.postgres!) },
    milvus: { uri: at('milvus'), ...(login && { token: MILVUS_TOKEN }) },
    lite: { uri: at('lite') },
  };
}

/** The configuration of a worker that uses these servers, and the folder `disk` for files. */
export function configFor({ s3, mysql, postgres, milvus, lite }: Partial<Addresses>, disk: string): Config {
  return {
    taskQueue: 'milvus',
    staging: { connection: s3 ? 'bucket' : 'disk', prefix: 'staging' },
    connections: {
      ...(mysql && { mysql: { type: 'mysql', ...mysql } }),
      ...(postgres && { postgres: { type: 'postgres', ...postgres } }),
      ...(s3 && { bucket: { type: 's3', ...s3 } }),
      ...(milvus && { milvus: { type: 'milvus', ...milvus, storage: 'bucket' } }),
      ...(lite && { lite: { type: 'milvus', ...lite } }),
      disk: { type: 'directory', path: disk },
    },
  };
}
