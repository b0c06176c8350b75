export interface StoredFile {
  /** Relative to the store, with `/` between folders. */
  key: string;
  size: number;
  /** Changes whenever the content does: an ETag, or a size and times. Compare with `isSameVersion`. */
  version: string;
  modifiedMs: number;
}

export interface ReadOptions {
  /** A byte range, `end` not included. One that runs past the end of the file is cut short. */
  start?: number;
  end?: number;
  /** Fail, with a permanent error that names the file, if it is no longer this version. */
  version?: string;
}

export interface ListOptions {
  /** Lets a store on disk pass over a file or folder without looking at it. Other stores may list it all the same. */
  wanted?(key: string): boolean;
}

export interface WriteOptions {
  /**
   * The request that makes the file is not repeated while it may still arrive. So after a success nothing can bring the
   * file back once it is removed; and after a failure the key must not be used again.
   */
  once?: boolean;
}

/**
 * A folder on S3 or on disk. No key can leave it. Reading a missing file throws `MissingFile`; other errors are a
 * `JobError` or a `TransientError` that names the file.
 */
export interface Store {
  /** The store for a subfolder. `in`, `/in/` and `s3a://<this bucket>/in` are the same place. */
  folder(path: string): Store;
  /** Where a file is, for messages: `s3://bucket/key` or a path. */
  url(key?: string): string;

  read(key: string, options?: ReadOptions): Promise<Uint8Array>;
  stream(key: string, options?: ReadOptions): AsyncIterable<Uint8Array>;
  stat(key: string): Promise<StoredFile | undefined>;
  /** Every file, at any depth, whose key starts with `prefix`, in the order of the keys' UTF-8 bytes. */
  list(prefix?: string, options?: ListOptions): AsyncIterable<StoredFile>;

  /** The file appears whole or not at all. An error thrown by `content` passes through unchanged. */
  write(key: string, content: Uint8Array | string | AsyncIterable<Uint8Array>, options?: WriteOptions): Promise<void>;
  /** Copies inside the object store where both share an endpoint, and otherwise through the worker. */
  copy(from: Store, file: StoredFile, key: string, options?: WriteOptions): Promise<void>;
  /** Files that are already gone are no error. */
  remove(...keys: string[]): Promise<void>;
  /** Removes everything in this folder, a page of files at a time. After each page, `onProgress` gets the total so far. */
  clear(onProgress?: (removed: number) => void): Promise<void>;
}
