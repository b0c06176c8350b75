import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { Dialler, Link } from '../../../src/sources/sql/link';

/** A statement is one byte, and its answer the number of the server's connection. */
class CountingLink extends Link {
  constructor(signal, port) {
    super(signal);
    this.socket = connect(port, '127.0.0.1');
    this.socket.on('error', (error) => this.fail(error)).on('end', () => this.fail(new Error('hung up')));
    this.socket.on('data', (data) => {
      this.answer = data[0];
      this.wake();
    });
  }

  async setUp() {
    await once(this.socket, 'connect');
  }

  async *ask() {
    this.answer = undefined;
    this.socket.write('?');
    await this.until(() => this.answer !== undefined, 0, '');
    yield this.answer;
  }

  destroy() {
    this.socket.destroy();
  }

  end() {
    this.socket.end();
  }
}

test('a statement takes a new connection if the server has closed the idle one, though nothing has read that yet', async () => {
  const accepted = [];
  const server = createServer((socket) => {
    const number = accepted.push(socket);
    socket.on('data', () => socket.write(Uint8Array.of(number)));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { signal } = new AbortController();
  const dialler = new Dialler({
    tls: 'off',
    memo: {},
    signal,
    open: () => new CountingLink(signal, server.address().port),
    lacksTls: () => false,
    sortError: (error) => error,
  });
  onTestFinished(() => {
    dialler.close();
    server.close();
  });
  async function ask() {
    for await (const answer of dialler.run((link) => link.ask())) return answer;
  }

  expect([await ask(), await ask()]).toEqual([1, 1]);
  accepted[0].destroy();
  expect(await ask()).toBe(2);
});
