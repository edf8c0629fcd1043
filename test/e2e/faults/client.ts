// Clients that sign with node:crypto. nats.js takes so long over a signature that trying every credential would stall
// this process, and with it the proxy in front of the API server.
import type { ConnectionOptions } from 'nats';
import { findJwt, findSeed } from '../../../src/jwt/creds.ts';
import { KeyPair } from '../../../src/jwt/keys.ts';
import { type NatsServer, admits, connect } from '../../testbed/index.ts';

function options(creds: string, { url }: NatsServer): ConnectionOptions & { servers: string } {
  const key = KeyPair.fromSeed(findSeed(creds)!);
  const sign = (nonce = '') => Buffer.from(key.sign(Buffer.from(nonce))).toString('base64url');
  return { servers: url, authenticator: (nonce) => ({ jwt: findJwt(creds)!, sig: sign(nonce) }) };
}

export const connectTo = (server: NatsServer, creds: string) => connect(creds, options(creds, server));
export const admittedBy = (server: NatsServer, creds: string) => admits(creds, options(creds, server));
