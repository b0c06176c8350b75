import { JobError } from '../job/errors';
import { suggest } from '../job/parse';
import type { ConnectionSpec, ConnectionType } from './schema';

export type Connection<Type extends ConnectionType = ConnectionType> = ConnectionSpec<Type> & { name: string };

interface Closable {
  close?(): unknown;
}

/** The worker's named connections, and the clients that are kept open for them. */
export class Connections {
  readonly all: Connection[];
  private readonly clients = new Map<string, Closable>();

  constructor(specs: Record<string, ConnectionSpec>) {
    this.all = Object.entries(specs).map(([name, spec]) => ({ ...spec, name }));
  }

  /** The connection called `name`, or without a name the only one of these types. */
  find<Type extends ConnectionType>(name: string | undefined, ...types: Type[]): Connection<Type> {
    const fitting = this.all.filter((each): each is Connection<Type> => types.includes(each.type as Type));
    const names = fitting.map((each) => each.name);
    const found = name === undefined ? fitting : fitting.filter((each) => each.name === name);
    if (found.length === 1) return found[0]!;

    const kind = types.join(' or ');
    if (fitting.length === 0) {
      throw new JobError('BadInput', `The worker has no ${kind} connection. Add one to its configuration.`);
    }
    throw new JobError(
      'BadInput',
      name === undefined
        ? `The worker has several ${kind} connections. Set \`connection\` to one of: ${names.join(', ')}.`
        : `The worker has no ${kind} connection named "${name}".${suggest(name, names)}`,
    );
  }

  /** The client kept under `key`, which is opened on first use and closed with the worker. */
  client<Client extends object>(key: string, open: () => Client): Client {
    if (!this.clients.has(key)) this.clients.set(key, open());
    return this.clients.get(key) as Client;
  }

  async close(): Promise<void> {
    const clients = [...this.clients.values()];
    this.clients.clear();
    await Promise.allSettled(clients.map(async (client) => client.close?.()));
  }
}
