import { createHash } from 'node:crypto';
import { S3Client } from '@aws-sdk/client-s3';
import type { Connection } from '../config/connections';
import { JobError, messageOf, TransientError } from '../job/errors';
import { StorageOutage } from '../job/outages';
import { SetupError } from '../net/errors';
import { isTransientStatus } from '../net/http';
import { MissingFile, ReplacedFile } from './errors';
import { ProxyingHandler } from './s3-handler';

/** The connections whose store has answered this worker, which shows that their address and credentials can work. */
const answered = new WeakSet<Connection<'s3'>>();

export function openS3Client(connection: Connection<'s3'>): S3Client & { close(): void } {
  const { name, region, accessKey, secretKey, sessionToken } = connection;
  if (!accessKey !== !secretKey) {
    throw new JobError('BadInput', `The connection "${name}" needs both \`accessKey\` and \`secretKey\`, or neither.`);
  }
  const endpoint = endpointOf(connection);
  const client = new S3Client({
    endpoint,
    forcePathStyle: connection.pathStyle ?? endpoint !== undefined,
    region: region ?? (() => ownRegion(endpoint)),
    followRegionRedirects: true,
    credentials:
      accessKey && secretKey ? { accessKeyId: accessKey, secretAccessKey: secretKey, sessionToken } : undefined,
    // Many stores refuse the SDK's newer checksums.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    expectContinueHeader: false,
    requestHandler: new ProxyingHandler(),
  });
  // Signing a body means hashing all of it on the event loop.
  client.middlewareStack.add(
    (next) => async (args) => {
      const { body, headers } = args.request as { body: unknown; headers: Record<string, string> };
      if (body instanceof Uint8Array) headers['x-amz-content-sha256'] = 'UNSIGNED-PAYLOAD';
      const reply = await next(args);
      answered.add(connection);
      return reply;
    },
    { step: 'build' },
  );
  addChecksumsOnDemand(client);
  return Object.assign(client, { close: () => client.destroy() });
}

/** A bucket with Object Lock refuses uploads that have no checksum. Others are spared the cost of computing it. */
function addChecksumsOnDemand(client: S3Client): void {
  let isDemanded = false;
  client.middlewareStack.add(
    (next) => async (args) => {
      const { Body } = args.input as { Body?: unknown };
      if (!(Body instanceof Uint8Array)) return next(args);
      if (!isDemanded) {
        try {
          return await next(args);
        } catch (error) {
          if (statusOf(error) !== 400 || !/Content-MD5/i.test(messageOf(error))) throw error;
          isDemanded = true;
        }
      }
      return next({ ...args, input: { ...args.input, ContentMD5: createHash('md5').update(Body).digest('base64') } });
    },
    { step: 'initialize' },
  );
}

function endpointOf({ name, endpoint }: Connection<'s3'>): string | undefined {
  if (endpoint === undefined || (/^https?:\/\//i.test(endpoint) && URL.canParse(endpoint))) return endpoint;
  throw new JobError(
    'BadInput',
    `The \`endpoint\` of the connection "${name}" must be an http:// or https:// address.`,
  );
}

/** For a store other than AWS, the SDK's search is skipped, since it ends by asking the EC2 metadata service. */
async function ownRegion(endpoint: string | undefined): Promise<string> {
  const region = endpoint ? process.env.AWS_REGION : await new S3Client().config.region().catch(() => undefined);
  return region || 'us-east-1';
}

export function statusOf(error: unknown): number | undefined {
  return (error as { $metadata?: { httpStatusCode?: number } }).$metadata?.httpStatusCode;
}

/** Whether a failed request could yet be carried out: it got no reply, or one that a gateway may have made up. */
export function mayStillArrive(error: unknown): boolean {
  const status = statusOf(error) ?? 0;
  return status < 300 || (status >= 500 && (error as Error).name !== 'SlowDown');
}

const TRANSIENT = /^(RequestTimeout|IncompleteBody|NoSuchUpload|OperationAborted|ConditionalRequestConflict|SlowDown)$/;
const BAD_KEYS = /^(InvalidAccessKeyId|SignatureDoesNotMatch|InvalidToken|ExpiredToken)$/;
const NO_PATH_STYLE = /^(SecondLevelDomainForbidden|PathStyleDomainForbidden|VirtualHostDomainRequired)$/;
const BAD_TLS = /CERT|SELF_SIGNED|UNABLE_TO_VERIFY|EPROTO|ERR_SSL_WRONG_VERSION/;

/** Sorts an error of the SDK. A refusal is told by its code alone, since its text may quote a key or a signature. */
export function s3Fault(error: unknown, connection: Connection<'s3'>, url: string): Error {
  if (error instanceof JobError || error instanceof TransientError) return error;
  const { name, code = '' } = error as NodeJS.ErrnoException;
  const status = statusOf(error) ?? 0;
  const where = `the connection "${connection.name}"`;
  const options = { cause: error };
  const badInput = (message: string) => new JobError('BadInput', message, options);
  const badSetup = (message: string) => new (answered.has(connection) ? StorageOutage : SetupError)(message, options);

  if (name === 'NoSuchBucket' || name === 'InvalidBucketName') {
    return badInput(`The bucket "${connection.bucket}" does not exist. Create it, or correct \`bucket\` in ${where}.`);
  }
  if (name === 'ExpiredToken' && !connection.accessKey)
    return new StorageOutage(`The credentials for ${url} expired.`, options);
  if (BAD_KEYS.test(name)) {
    return badInput(
      `The store refused the keys for ${url} (${name}). Correct \`accessKey\` and \`secretKey\` in ${where}.`,
    );
  }
  if (name === 'CredentialsProviderError') {
    return badSetup(`The AWS SDK found no credentials for ${url}. Set \`accessKey\` and \`secretKey\` in ${where}.`);
  }
  if (code === 'ENOTFOUND') {
    return badSetup(
      `A host was not found for ${url}: ${messageOf(error)}. Check \`endpoint\`, \`region\` and \`pathStyle\` in ${where}.`,
    );
  }
  if (NO_PATH_STYLE.test(name)) {
    return badInput(`The store wants the bucket of ${url} in its host name. Set \`pathStyle: false\` in ${where}.`);
  }
  if (BAD_TLS.test(code)) {
    return badInput(`TLS failed for ${url} (${code}). Correct \`endpoint\` in ${where}, or set NODE_EXTRA_CA_CERTS.`);
  }
  if (status < 300 || isTransientStatus(status) || TRANSIENT.test(name)) {
    return new StorageOutage(
      `The store failed for ${url}: ${status >= 300 ? `${status} ${name}` : messageOf(error) || code}.`,
      options,
    );
  }
  if (name === 'NoSuchKey' || name === 'NotFound') return new MissingFile(url);
  if (status === 412) return new ReplacedFile(url);
  if (status === 401 || status === 403) {
    return badInput(
      `Access to ${url} was denied. Check \`accessKey\` and \`secretKey\` in ${where}, and their rights.`,
    );
  }
  return new JobError(
    'Refused',
    `The store refused a request for ${url} (${status} ${name}). Check the path, and \`endpoint\` and \`region\` in ${where}.`,
    options,
  );
}
