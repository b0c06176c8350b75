import { posix } from 'node:path';
import { JobError } from '../../job/errors';
import { percentDecoded } from '../../net/http';
import type { Store, StoredFile } from '../../storage/store';

/** Small files to have under way at once, which hides an object store's latency. */
export const READ_AHEAD = { concurrency: 8 };

const BUCKET_URI = /^s3[an]?:\/\//i;
const FILE_URI = /^file:(\/\/)?/i;
const ANY_URI = /^[a-z][a-z\d+.-]*:\//i;

/** A table's folder, and the files that its log names: those may lie anywhere in the connection, but not outside. */
export class TableFolder {
  readonly url: string;
  readonly log: Store;

  constructor(
    readonly root: Store,
    path: string,
  ) {
    const table = root.folder(path);
    this.url = table.url();
    this.log = table.folder('_delta_log');
  }

  /** The file, with its key in `root`, that a URI of the log names. A relative one starts from the folder `base`. */
  async find(uri: string, base = ''): Promise<StoredFile> {
    const key = this.keyOf(uri, base);
    const file = await this.root.stat(key);
    if (file) return file;
    throw new JobError(
      'BadData',
      `The Delta table ${this.url} needs ${this.root.url(key)}, which is gone. VACUUM removes the files of old versions: ` +
        'run the job on a newer one.',
    );
  }

  private keyOf(uri: string, base: string): string {
    const path = percentDecoded(uri);
    const place = ANY_URI.test(uri) || uri.startsWith('/') ? placeOf(path) : posix.join(placeOf(this.url), base, path);
    const inside = posix.join(placeOf(this.root.url()), '/');
    if (place.startsWith(inside)) return place.slice(inside.length);
    throw new JobError(
      'Refused',
      `The Delta table ${this.url} names the file ${uri.replace(/\?.*/s, '')}, which is outside its connection, as those of ` +
        'a shallow clone may be. Use a connection that holds both, or a `databricks` source.',
    );
  }
}

/** One spelling for each place, so that places can be compared as text. */
function placeOf(address: string): string {
  const path = address.replace(BUCKET_URI, 's3:/').replace(FILE_URI, '');
  return posix.normalize(process.platform === 'win32' ? path.replaceAll('\\', '/').replace(/^\/(?=\w:)/, '') : path);
}
