import type { Store } from '../../storage/store';

/** The same store, which tells `progress` how many files have been written through it so far. */
export function reportingWrites(store: Store, progress: (files: number) => void): Store {
  let files = 0;
  const wrap = (inner: Store): Store =>
    Object.assign(Object.create(inner), {
      folder: (path: string) => wrap(inner.folder(path)),
      async write(...write: Parameters<Store['write']>) {
        await inner.write(...write);
        progress(++files);
      },
    });
  return wrap(store);
}
