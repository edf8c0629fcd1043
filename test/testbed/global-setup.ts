// Owns what all end-to-end files share. Each thing is made when a test first asks for it, over a Unix socket.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import type { TestProject } from 'vitest/node';
import { cleanUpEverything } from './cleanup.ts';
import { ControlPlane } from './control-plane.ts';
import { temporaryDirectory } from './process.ts';
import { buildBundle } from './product.ts';

const makers = {
  bundle: buildBundle,
  cluster: async () => (await (await ControlPlane.start({ audit: true })).install()).address,
};
export type Shared = { [Name in keyof typeof makers]: Awaited<ReturnType<(typeof makers)[Name]>> };

declare module 'vitest' {
  interface ProvidedContext {
    testbedSocket: string;
  }
}

export default async function setup(project: TestProject): Promise<() => Promise<void>> {
  const made = new Map<keyof Shared, Promise<unknown>>();
  const server = createServer((request, response) => {
    const name = request.url!.slice(1) as keyof Shared;
    if (!made.has(name)) made.set(name, makers[name]());
    made.get(name)!.then(
      (value) => response.end(JSON.stringify({ value })),
      (error: Error) => response.end(JSON.stringify({ error: error.stack })),
    );
  });
  const socket = join(temporaryDirectory('shared'), 'socket');
  await once(server.listen(socket), 'listening');
  project.provide('testbedSocket', socket);
  project.onTestsRerun(() => void made.delete('bundle'));

  return async () => {
    server.close().closeAllConnections();
    await Promise.allSettled(made.values());
    await cleanUpEverything();
  };
}
