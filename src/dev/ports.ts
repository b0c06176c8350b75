import { randomInt } from 'node:crypto';
import { createServer } from 'node:net';

export const HOST = '127.0.0.1';

// Below the range that systems hand to outgoing connections, so that a port stays free while its server restarts.
const SPARE_PORTS = [20_000, 32_768] as const;

/** Hands out free ports by name, keeping to the wished ones where it can. */
export class Ports {
  readonly chosen: Record<string, number> = {};

  constructor(private readonly wished: Record<string, number>) {}

  async take(name: string): Promise<number> {
    for (let port = this.wished[name] ?? randomInt(...SPARE_PORTS); ; port = randomInt(...SPARE_PORTS)) {
      if (!(await isFree(port)) || Object.values(this.chosen).includes(port)) continue;
      this.chosen[name] = port;
      return port;
    }
  }
}

/** macOS lets one socket hold a port on loopback and another on every interface, so both are tried. */
async function isFree(port: number): Promise<boolean> {
  return (await canListen(port, HOST)) && canListen(port, '0.0.0.0');
}

function canListen(port: number, host: string): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const server = createServer((socket) => socket.destroy());
    server.once('error', (error: NodeJS.ErrnoException) =>
      error.code === 'EADDRINUSE' ? resolve(false) : reject(error),
    );
    server.listen(port, host, () => server.close(() => resolve(true)));
  });
}
