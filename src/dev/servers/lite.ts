import { once } from 'node:events';
import { connect } from 'node:net';
import { HOST } from '../ports';
import { installWheels, python } from '../python';
import type { Recipe } from '../server';
import { cachedTool } from '../tools';

const VERSION = '3.2.2';

export const lite: Recipe = {
  title: 'Milvus Lite',
  platforms: ['linux-x64', 'linux-arm64', 'darwin-x64', 'darwin-arm64'],

  async install(onProgress) {
    // Its dependencies are compiled for one version of Python.
    const tag = await python('fetch Milvus Lite', ['-c', 'import sys; print(sys.implementation.cache_tag)']);
    return cachedTool(`milvus-lite-${VERSION}-${tag.trim()}`, (folder) => {
      onProgress(`Fetching Milvus Lite ${VERSION} (110 MB; needs Python 3.10 or later)`);
      return installWheels(folder, `milvus-lite==${VERSION}`, 'pymilvus==3.0.5');
    });
  },

  async prepare({ installed, ports }) {
    const port = await ports.take('lite');
    const main = 'from milvus_lite.cmdline import main; main()';
    return {
      // -S keeps the machine's own packages out.
      command: ['python3', '-S', '-c', main, 'server', '--data-dir=data', `--host=${HOST}`, `--port=${port}`],
      env: { PYTHONPATH: installed },
      graceMs: 3000,
      async isReady() {
        const socket = connect(port, HOST);
        await once(socket, 'connect');
        socket.destroy();
        return true;
      },
    };
  },
};
