import { randomInt } from 'node:crypto';
import { createServer, type Server } from 'node:net';

// Below the range that the kernel hands to outgoing connections and to listeners on port 0.
const firstPort = 12_000;
const lastPort = 32_000;

/**
 * A loopback port that stays ours until this process ends, also while nothing listens on it.
 * Testbeds use even ports only, and claim one by listening on the odd port above it.
 */
export async function reservePort(): Promise<number> {
  for (let attempt = 0; attempt < 1000; attempt++) {
    const port = 2 * randomInt(firstPort / 2, lastPort / 2);
    const claim = await tryListen(port + 1);
    if (!claim) continue;
    const probe = await tryListen(port);
    await new Promise((resolve) => (probe ?? claim).close(resolve));
    if (probe) return port;
  }
  throw new Error(`Found no free loopback port between ${firstPort} and ${lastPort}.`);
}

function tryListen(port: number): Promise<Server | undefined> {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy()).unref();
    server.once('error', () => resolve(undefined)).listen(port, '127.0.0.1', () => resolve(server));
  });
}
