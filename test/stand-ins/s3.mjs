// A stand-in for the kinds of S3 bucket that the local store cannot be: one with Object Lock, one of AWS's directory
// buckets, and one that refuses path-style addresses. It checks no signatures.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import { buffer } from 'node:stream/consumers';

const md5 = (bytes, encoding) => createHash('md5').update(bytes).digest(encoding);
const element = (name, content) => `<${name}>${content}</${name}>`;
const failure = (status, code, message = '') => [
  status,
  element('Error', element('Code', code) + element('Message', message)),
];

/** Gives `connection`; `objects`, a Map of key to bytes; `requests`, each as "METHOD what"; and `close()`. */
export async function startS3({ bucket = 'stand-in', objectLock = false, virtualHostsOnly = false } = {}) {
  const objects = new Map();
  const parts = new Map();
  const requests = [];

  function list(query) {
    const prefix = query.get('prefix') ?? '';
    if (bucket.endsWith('--x-s3') && /[^/]$/.test(prefix)) {
      return failure(400, 'InvalidRequest', 'This bucket does not support a prefix that does not end in a delimiter.');
    }
    const after = query.get('continuation-token') ?? '';
    const keys = [...objects.keys()].filter((key) => key.startsWith(prefix) && key > after).sort();
    const page = keys.slice(0, Number(query.get('max-keys') ?? 1000));
    const contents = page.map((key) => {
      const bytes = objects.get(key);
      const facts = { Key: key, Size: bytes.length, ETag: md5(bytes, 'hex'), LastModified: new Date(0).toISOString() };
      return element(
        'Contents',
        Object.entries(facts)
          .map(([name, value]) => element(name, value))
          .join(''),
      );
    });
    const more = element('IsTruncated', true) + element('NextContinuationToken', page.at(-1));
    return [200, element('ListBucketResult', contents.join('') + (keys.length > page.length ? more : ''))];
  }

  function put(key, query, headers, body) {
    if (objectLock && headers['content-md5'] !== md5(body, 'base64')) {
      const message =
        'Content-MD5 OR x-amz-checksum- HTTP header is required for Put Object requests with Object Lock parameters';
      return failure(400, 'InvalidRequest', message);
    }
    if (query.has('partNumber')) parts.get(key)[query.get('partNumber') - 1] = body;
    else objects.set(key, body);
    return [200, '', { etag: md5(body, 'hex') }];
  }

  function answer({ method, url, headers }, body) {
    const { pathname, searchParams: query } = new URL(url, 'http://127.0.0.1');
    const isVirtualHost = headers.host.startsWith(`${bucket}.`);
    if (virtualHostsOnly && !isVirtualHost) return failure(403, 'SecondLevelDomainForbidden');
    const key = decodeURIComponent(pathname.slice(isVirtualHost ? 1 : bucket.length + 2));
    const call = ['session', 'list-type', 'delete', 'uploads'].find((name) => query.has(name));
    requests.push(`${method} ${call ?? key}`);
    if (call === 'list-type') return list(query);
    if (call === 'session') {
      const keys = ['AccessKeyId', 'SecretAccessKey', 'SessionToken'].map((name) => element(name, 'session')).join('');
      const expiration = element('Expiration', new Date(Date.now() + 300_000).toISOString());
      return [200, element('CreateSessionResult', element('Credentials', keys + expiration))];
    }
    if (call === 'delete') {
      for (const [, gone] of String(body).matchAll(/<Key>(.*?)<\/Key>/g)) objects.delete(gone);
      return [200, element('DeleteResult', '')];
    }
    if (call === 'uploads') {
      parts.set(key, []);
      return [200, element('InitiateMultipartUploadResult', element('UploadId', 'upload'))];
    }
    if (method === 'PUT') return put(key, query, headers, body);
    if (method === 'POST') {
      objects.set(key, Buffer.concat(parts.get(key)));
      return [200, element('CompleteMultipartUploadResult', element('Key', key))];
    }
    if (method === 'DELETE') return [204, void objects.delete(key)];
    const bytes = objects.get(key);
    if (!bytes) return failure(404, 'NoSuchKey');
    return [200, bytes, { etag: md5(bytes, 'hex'), 'last-modified': new Date(0).toUTCString() }];
  }

  const server = http.createServer(async (request, response) => {
    const [status, body = '', headers] = answer(request, await buffer(request));
    response.writeHead(status, { 'content-length': Buffer.byteLength(body), ...headers }).end(body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const endpoint = `http://127.0.0.1:${server.address().port}`;
  return {
    connection: { type: 's3', bucket, endpoint, accessKey: 'key', secretKey: 'secret' },
    objects,
    requests,
    close() {
      server.closeAllConnections();
      server.close();
    },
  };
}
