// Clients that cost little. With nats.js and its signatures, trying every credential would stall this process, and
// with it the proxy in front of the API server.
import { createConnection } from 'node:net';
import { createInterface } from 'node:readline';
import { findJwt, findSeed } from '../../../src/jwt/creds.ts';
import { KeyPair } from '../../../src/jwt/keys.ts';
import { type NatsServer, connect } from '../../testbed/index.ts';

/** Gives the fields of CONNECT for the server's nonce. */
export type Authenticator = (nonce?: string) => { jwt: string };

const REFUSAL = /authorization violation|authentication (expired|revoked)|maximum account active connections/i;
/** A server waits for much longer while nobody answers its auth callout. */
const PATIENCE_MS = 10_000;

const keys = new Map<string, KeyPair>();

export function signingWith(creds: string): Authenticator {
  const seed = findSeed(creds)!;
  const key = keys.get(seed) ?? KeyPair.fromSeed(seed);
  keys.set(seed, key);
  return (nonce = '') => ({
    jwt: findJwt(creds)!,
    sig: Buffer.from(key.sign(Buffer.from(nonce))).toString('base64url'),
  });
}

/** Those of the subjects that the server lets this client publish to, or null if it refuses the client. */
export async function publishable({ name, ports }: NatsServer, authenticator: Authenticator, subjects: string[]) {
  const socket = createConnection({ port: ports.client, host: '127.0.0.1', noDelay: true });
  socket.setTimeout(PATIENCE_MS, () => socket.destroy(new Error(`${name} does not answer a client.`)));
  const literal = (subject: string) => subject.replace('>', 'nobody');
  let allowed = subjects;
  let stage: 'new' | 'greeted' | 'admitted' = 'new';
  try {
    for await (const line of createInterface({ input: socket })) {
      if (REFUSAL.test(line)) return null;
      allowed = allowed.filter((subject) => !line.includes(`Violation for Publish to "${literal(subject)}"`));
      if (stage === 'new') {
        const { nonce } = JSON.parse(line.slice('INFO '.length));
        socket.write(`CONNECT ${JSON.stringify({ verbose: false, ...authenticator(nonce) })}\r\nPING\r\n`);
        stage = 'greeted';
      } else if (line === 'PONG') {
        if (stage === 'admitted' || subjects.length === 0) return allowed;
        socket.write(`${subjects.map((subject) => `PUB ${literal(subject)} 0\r\n\r\n`).join('')}PING\r\n`);
        stage = 'admitted';
      }
    }
    throw new Error(`${name} closed a connection and gave no reason.`);
  } finally {
    socket.destroy();
  }
}

export const admittedBy = async (server: NatsServer, creds: string) =>
  (await publishable(server, signingWith(creds), [])) !== null;
export const connectWith = ({ url }: NatsServer, authenticator: Authenticator) =>
  connect(undefined, { servers: url, authenticator });
export const connectTo = (server: NatsServer, creds: string) => connectWith(server, signingWith(creds));
