import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

/** A proxy on loopback in front of a local port, which breaks connections on demand. */
export async function startTcpProxy(targetPort: number) {
  const sockets = new Set<Socket>();
  let fault: { marker: string; kind: 'cut' | 'stall' } | undefined;
  let faults = 0;
  let open = 0;

  const server = createServer((client) => {
    const target = connect(targetPort, '127.0.0.1');
    open++;
    client.on('close', () => open--);
    for (const [socket, other] of [
      [client, target],
      [target, client],
    ]) {
      sockets.add(socket.setNoDelay());
      socket.on('error', () => other.destroy());
      socket.on('close', () => sockets.delete(socket));
    }
    client.pipe(target);
    client.on('close', () => target.destroy());
    target.on('end', () => client.end());

    let tail = Buffer.alloc(0);
    let broken = false;
    target.on('data', (bytes) => {
      if (broken) return;
      const at = fault ? Buffer.concat([tail, bytes]).indexOf(fault.marker) : -1;
      if (at < 0) {
        tail = Buffer.concat([tail, bytes.subarray(-256)]).subarray(-256);
        if (!client.write(bytes)) target.pause();
        return;
      }
      client.write(bytes.subarray(0, Math.max(0, at - tail.length)));
      if (fault.kind === 'cut') client.end();
      [broken, fault] = [true, undefined];
      faults++;
    });
    client.on('drain', () => target.resume());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  return {
    port: (server.address() as AddressInfo).port,
    /** Once, when the server sends `marker`: deliver what came before it, then close the connection. */
    cutAt(marker: string) {
      fault = { marker, kind: 'cut' };
    },
    /** Once, when the server sends `marker`: deliver nothing more, and leave the connection open. */
    stallAt(marker: string) {
      fault = { marker, kind: 'stall' };
    },
    faults: () => faults,
    openConnections: () => open,
    async close() {
      for (const socket of sockets) socket.destroy();
      await once(server.close(), 'close');
    },
  };
}
