import { type Site, withSite } from '../engine/environment';
import { configOf } from './config';
import type { Options } from './options';

/** For commands that use the connections themselves, and not through a worker. */
export async function onSite<Value>(options: Options, work: (site: Site) => Promise<Value>): Promise<Value> {
  return withSite(await configOf(options), work);
}
