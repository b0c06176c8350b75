import type { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import * as s3 from '@aws-sdk/client-s3';
import type { Connection } from '../config/connections';
import { release } from '../data/bytes';
import { TransientError } from '../job/errors';
import { ByteQueue } from './byte-queue';
import { MissingFile, ReplacedFile, unlessMissing } from './errors';
import { cleanPath, compareKeys, keyIn } from './paths';
import { type Range, RangedStore } from './ranged-store';
import { mayStillArrive, s3Fault, statusOf } from './s3-client';
import type { ReadOptions, Store, StoredFile, WriteOptions } from './store';

/** S3 allows 10,000 parts, so a stream can reach 156 GiB. */
const PART_BYTES = 16 * 1024 * 1024;
const PARTS_AT_ONCE = 2;
/** A larger file is copied in parts, so that each request is answered well before the timeout. */
const COPY_PART_BYTES = 512 * 1024 * 1024;
const KEYS_PER_DELETE = 1000;
const DELETES_AT_ONCE = 16;
/** AWS's directory buckets, which can be listed only by whole folders. */
const DIRECTORY_BUCKET = /--xa?-s3$/;

type Request<Reply> = (options: { abortSignal: AbortSignal }) => Promise<Reply>;
/** Sends one part of an upload, and gives its ETag. */
type SendPart = (part: s3.UploadPartRequest) => Promise<string | undefined>;

export class S3Store extends RangedStore implements Store {
  constructor(
    private readonly client: s3.S3Client,
    private readonly connection: Connection<'s3'>,
    private readonly signal: AbortSignal,
    /** Empty, or ends with a slash. */
    private readonly prefix = '',
  ) {
    super();
  }

  folder(path: string): Store {
    const folder = cleanPath(this.url(), path);
    return new S3Store(this.client, this.connection, this.signal, this.prefix + (folder && `${folder}/`));
  }

  url(key = ''): string {
    const root = `s3://${this.connection.bucket}/${this.prefix}`;
    return key === '' ? root.slice(0, -1) : root + keyIn(root, key);
  }

  protected async readRange(key: string, { start = 0, end, version }: ReadOptions): Promise<Range> {
    if (end !== undefined && end <= start) return this.emptyRange(key, version);
    const Range = start > 0 || end !== undefined ? `bytes=${start}-${end === undefined ? '' : end - 1}` : undefined;
    const command = new s3.GetObjectCommand({ ...this.object(key), Range, IfMatch: version && `"${version}"` });
    return this.send(key, async (options) => {
      const reply = await this.client.send(command, options).catch((error) => {
        if (statusOf(error) !== 416) throw error;
      });
      if (!reply) return this.emptyRange(key, version);
      const bytes = await collect(reply.Body as Readable, reply.ContentLength);
      const file = { size: Number(reply.ContentRange?.split('/')[1] ?? bytes.length), version: versionOf(reply) };
      // Not every store obeys If-Match.
      if (version && file.version !== version) throw new ReplacedFile(this.url(key));
      return { bytes, file };
    });
  }

  private async emptyRange(key: string, version?: string): Promise<Range> {
    const file = await this.stat(key);
    if (!file) throw new MissingFile(this.url(key));
    if (version && file.version !== version) throw new ReplacedFile(this.url(key));
    return { bytes: new Uint8Array(), file };
  }

  async stat(key: string): Promise<StoredFile | undefined> {
    const name = keyIn(this.url(), key);
    if (name === '' || name.endsWith('/')) return undefined;
    if (DIRECTORY_BUCKET.test(this.connection.bucket)) return this.head(name).catch(unlessMissing);
    // A listing, because HEAD tells neither a missing bucket from a missing file nor why it was refused.
    for await (const [file] of this.pages(name, 1)) if (file) return file.key === name ? file : undefined;
  }

  private async head(key: string): Promise<StoredFile> {
    const command = new s3.HeadObjectCommand(this.object(key));
    const reply = await this.send(key, (options) => this.client.send(command, options));
    return { key, size: reply.ContentLength ?? 0, version: versionOf(reply), modifiedMs: Number(reply.LastModified) };
  }

  async *list(prefix = ''): AsyncIterable<StoredFile> {
    const start = keyIn(this.url(), prefix);
    const listed = DIRECTORY_BUCKET.test(this.connection.bucket) ? start.slice(0, start.lastIndexOf('/') + 1) : start;
    const files: StoredFile[] = [];
    for await (const page of this.pages(listed))
      files.push(...page.filter((file) => isFile(file) && file.key.startsWith(start)));
    // SeaweedFS lists folder by folder, and AWS's directory buckets in no order.
    yield* files.sort((a, b) => compareKeys(a.key, b.key));
  }

  /** With the empty objects by which some tools mark folders. */
  private async *pages(prefix: string, MaxKeys?: number): AsyncIterable<StoredFile[]> {
    const { Bucket, Key: Prefix } = this.object(prefix);
    let ContinuationToken: string | undefined;
    do {
      const command = new s3.ListObjectsV2Command({ Bucket, Prefix, MaxKeys, ContinuationToken });
      const page = await this.send(prefix, (options) => this.client.send(command, options));
      yield (page.Contents ?? []).map((object) => ({
        key: object.Key!.slice(this.prefix.length),
        size: object.Size ?? 0,
        version: versionOf(object),
        modifiedMs: Number(object.LastModified),
      }));
      ContinuationToken = page.IsTruncated ? page.NextContinuationToken : undefined;
    } while (ContinuationToken);
  }

  async write(
    key: string,
    content: Uint8Array | string | AsyncIterable<Uint8Array>,
    options: WriteOptions = {},
  ): Promise<void> {
    if (typeof content === 'string') return this.write(key, Buffer.from(content), options);
    if (content instanceof Uint8Array) {
      return this.makeFile(key, new s3.PutObjectCommand({ ...this.object(key), Body: content }), options);
    }
    const queue = new ByteQueue(content);
    try {
      const first = await nextPart(queue);
      if (first.length < PART_BYTES) await this.write(key, first, options);
      else await this.upload(key, this.partsOf(key, first, queue), options);
    } finally {
      await queue.close();
    }
  }

  private async *partsOf(key: string, first: Uint8Array, queue: ByteQueue): AsyncIterable<SendPart> {
    for (let next = first; next.length > 0; next = await nextPart(queue)) {
      const Body = next;
      yield async (part) => {
        const command = new s3.UploadPartCommand({ ...part, Body });
        const { ETag } = await this.send(key, (options) => this.client.send(command, options));
        release(Body);
        return ETag;
      };
    }
  }

  private async upload(key: string, parts: AsyncIterable<SendPart> | SendPart[], options: WriteOptions): Promise<void> {
    const create = new s3.CreateMultipartUploadCommand(this.object(key));
    const { UploadId } = await this.send(key, (options) => this.client.send(create, options));
    const upload = { ...this.object(key), UploadId };
    const sent: Promise<s3.CompletedPart>[] = [];
    try {
      for await (const send of parts) {
        const PartNumber = sent.length + 1;
        const part = send({ ...upload, PartNumber }).then((ETag) => ({ ETag, PartNumber }));
        part.catch(() => {});
        sent.push(part);
        await sent.at(-PARTS_AT_ONCE);
      }
      const MultipartUpload = { Parts: await Promise.all(sent) };
      await this.makeFile(key, new s3.CompleteMultipartUploadCommand({ ...upload, MultipartUpload }), options);
    } catch (error) {
      // Parts are billed until the upload is aborted, so this is tried even after the signal.
      await Promise.allSettled(sent);
      const abort = new s3.AbortMultipartUploadCommand(upload);
      await this.client.send(abort, { abortSignal: AbortSignal.timeout(2000) }).catch(() => {});
      throw error;
    }
  }

  /** Sends the request by which the file appears. */
  private async makeFile<Input extends s3.ServiceInputTypes, Output extends s3.ServiceOutputTypes>(
    key: string,
    command: s3.$Command<Input, Output, s3.S3ClientResolvedConfig, s3.ServiceInputTypes, s3.ServiceOutputTypes>,
    { once }: WriteOptions,
  ): Promise<void> {
    if (once) {
      // This runs inside the SDK's retries, which stop at an error that neither is the SDK's own nor has one as its cause.
      command.middlewareStack.add(
        (next) => (args) =>
          next(args).catch((error) => {
            if (!mayStillArrive(error)) throw error;
            const fault = s3Fault(error, this.connection, this.url(key));
            delete fault.cause;
            throw fault;
          }),
        { step: 'finalizeRequest', priority: 'low' },
      );
    }
    await this.send(key, (options) => this.client.send(command, options));
  }

  async copy(from: Store, file: StoredFile, key: string, options: WriteOptions = {}): Promise<void> {
    if (from instanceof S3Store && from.connection.endpoint === this.connection.endpoint) {
      // Our keys may have no right to the other bucket. Any other fault shows again below, under the right file's name.
      const isCopied = await this.copyInside(from, file, key, options).then(
        () => true,
        (error) => (error instanceof TransientError ? Promise.reject(error) : false),
      );
      if (isCopied) return;
    }
    await this.write(key, from.stream(file.key, { version: file.version }), options);
  }

  private async copyInside(from: S3Store, file: StoredFile, key: string, options: WriteOptions): Promise<void> {
    const { Bucket, Key } = from.object(file.key);
    const source = {
      CopySource: [Bucket, ...Key.split('/')].map(encodeURIComponent).join('/'),
      CopySourceIfMatch: `"${file.version}"`,
    };
    if (file.size <= COPY_PART_BYTES) {
      return this.makeFile(key, new s3.CopyObjectCommand({ ...this.object(key), ...source }), options);
    }
    const parts = Array.from({ length: Math.ceil(file.size / COPY_PART_BYTES) }, (_, index): SendPart => {
      const CopySourceRange = `bytes=${index * COPY_PART_BYTES}-${Math.min((index + 1) * COPY_PART_BYTES, file.size) - 1}`;
      return async (part) => {
        const command = new s3.UploadPartCopyCommand({ ...part, ...source, CopySourceRange });
        return (await this.send(key, (options) => this.client.send(command, options))).CopyPartResult?.ETag;
      };
    });
    await this.upload(key, parts, options);
  }

  async remove(...keys: string[]): Promise<void> {
    for (let start = 0; start < keys.length; start += KEYS_PER_DELETE) {
      const some = keys.slice(start, start + KEYS_PER_DELETE);
      if (some.length > 1 && (await this.removeTogether(some))) continue;
      while (some.length > 0) await Promise.all(some.splice(0, DELETES_AT_ONCE).map((key) => this.removeOne(key)));
    }
  }

  /** False if any is left. Older stores refuse this call's checksum. */
  private async removeTogether(keys: string[]): Promise<boolean> {
    const Objects = keys.map((key) => ({ Key: this.object(key).Key }));
    const command = new s3.DeleteObjectsCommand({ Bucket: this.connection.bucket, Delete: { Objects, Quiet: true } });
    const reply = await this.send('', (options) => this.client.send(command, options)).catch(() => undefined);
    return reply !== undefined && !reply.Errors?.length;
  }

  private async removeOne(key: string): Promise<void> {
    const command = new s3.DeleteObjectCommand(this.object(key));
    await this.send(key, (options) => this.client.send(command, options)).catch(unlessMissing);
  }

  async clear(onProgress?: (removed: number) => void): Promise<void> {
    let removed = 0;
    for await (const page of this.pages('')) {
      const keys = page.filter(isFile).map(({ key }) => key);
      if (keys.length === 0) continue;
      await this.remove(...keys);
      removed += keys.length;
      onProgress?.(removed);
    }
  }

  private object(key: string) {
    return { Bucket: this.connection.bucket, Key: this.prefix + keyIn(this.url(), key) };
  }

  private async send<Reply>(key: string, request: Request<Reply>): Promise<Reply> {
    this.signal.throwIfAborted();
    try {
      return await request({ abortSignal: this.signal });
    } catch (error) {
      this.signal.throwIfAborted();
      throw s3Fault(error, this.connection, this.url(key));
    }
  }
}

const isFile = ({ key }: StoredFile) => key !== '' && !key.endsWith('/');

/** Always a copy, so that it can be released. */
async function nextPart(queue: ByteQueue): Promise<Uint8Array> {
  return Buffer.concat(await queue.takePieces(PART_BYTES));
}

function versionOf({ ETag = '' }: { ETag?: string }): string {
  return ETag.replaceAll('"', '');
}

async function collect(body: Readable, length: number | undefined): Promise<Uint8Array> {
  if (length === undefined) return new Uint8Array(Buffer.concat(await body.toArray()));
  const bytes = Buffer.allocUnsafeSlow(length);
  let at = 0;
  // Events, because iterating would first join the pieces that are waiting.
  await finished(body.on('data', (piece: Buffer) => (at += piece.copy(bytes, at))));
  if (at < length) throw new Error('the reply was cut short');
  return bytes;
}
