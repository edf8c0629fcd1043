// Thousands of idle clients. Each is a bare socket, since nats.js would take minutes over their signatures.
import { type Socket, createConnection } from 'node:net';
import pMap from 'p-map';
import { KeyPair } from '../src/jwt/keys.ts';
import { onCleanup } from '../test/testbed/cleanup.ts';
import type { KubeObject } from '../test/testbed/objects.ts';
import type { Stack } from './stack.ts';

function connect(url: string, jwt: string, key: KeyPair): Promise<Socket> {
  const { hostname, port } = new URL(url);
  const socket = createConnection(Number(port), hostname).setEncoding('utf8');
  return new Promise((resolve, reject) => {
    socket.on('error', reject).on('close', () => reject(new Error('A server refused a client.')));
    socket.once('data', (greeting: string) => {
      const { nonce } = JSON.parse(greeting.slice('INFO '.length));
      const sig = key.sign(nonce).toString('base64url');
      socket.write(`CONNECT ${JSON.stringify({ verbose: false, jwt, sig })}\r\nPING\r\n`);
      socket.on('data', (text: string) => {
        if (text.includes('PING')) socket.write('PONG\r\n');
        if (text.includes('PONG')) resolve(socket);
      });
    });
  });
}

/** Connects each user once, spread over the servers. */
export async function connectAll(stack: Stack, users: KubeObject[]): Promise<Socket[]> {
  const { urls } = stack.nats;
  const open = async ({ metadata: { name, namespace } }: KubeObject, index: number): Promise<Socket> => {
    const secret = await stack.admin.secretData(name, namespace);
    return connect(urls[index % urls.length]!, secret['key.jwt']!, KeyPair.fromSeed(secret['seed.nk']!));
  };
  const sockets = await pMap(users, open, { concurrency: 16 });
  onCleanup(() => sockets.forEach((socket) => socket.destroy()));
  return sockets;
}
