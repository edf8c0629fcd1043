// Questions that only a real client can put to a real server.
import { createConnection } from 'node:net';
import { createInterface } from 'node:readline';
import { setImmediate as nextTurn } from 'node:timers/promises';
import * as nats from 'nats';
import type { ConnectionOptions, NatsConnection } from 'nats';
import { onCleanup } from './cleanup.ts';
import { eventually, type WaitOptions } from './eventually.ts';

/** The text of a creds file, or a bearer JWT alone. A function is asked again at each reconnect. */
export type Creds = string | (() => string);

/** `servers` is required, so that no test falls back on a server at the default port. */
export type ClientOptions = ConnectionOptions & { servers: string | string[] };

const refusal = /authorization violation|authentication (expired|revoked)|maximum account active connections/i;
const violations = new WeakMap<NatsConnection, { operation: string; subject: string }[]>();

/** Connects without reconnects, unless `options` asks for them. The connection is closed after the test. */
export async function connect(creds: Creds | undefined, options: ClientOptions): Promise<NatsConnection> {
  const authenticator = creds === undefined ? undefined : authenticatorFor(creds);
  const connection = await nats.connect({ authenticator, reconnect: false, timeout: 30_000, ...options });
  onCleanup(() => connection.close());
  return connection;
}

function authenticatorFor(creds: Creds): nats.Authenticator {
  return (nonce) => {
    const text = typeof creds === 'string' ? creds : creds();
    const isFile = text.includes('-----BEGIN');
    return (isFile ? nats.credsAuthenticator(Buffer.from(text)) : nats.jwtAuthenticator(text.trim()))(nonce);
  };
}

/** False only when the server refuses the credentials. Any other failure, such as a server that is down, throws. */
export async function admits(creds: Creds | undefined, options: ClientOptions): Promise<boolean> {
  try {
    await (await connect(creds, options)).close();
    return true;
  } catch (error) {
    if (error instanceof nats.NatsError && refusal.test(error.message)) return false;
    if (creds === undefined || options.tls || !/EPIPE|ECONNRESET/.test(String(error))) throw error;
    return admitsInOneWrite(creds, [options.servers].flat()[0]!);
  }
}

/** A server that refuses closes at once, and nats.js's second write can then draw a reset that hides the reason. */
async function admitsInOneWrite(creds: Creds, url: string): Promise<boolean> {
  const { hostname, port } = new URL(url);
  const socket = createConnection(Number(port), hostname);
  try {
    let greeted = false;
    for await (const line of createInterface({ input: socket })) {
      if (line === 'PONG' || refusal.test(line)) return line === 'PONG';
      if (greeted) continue;
      greeted = true;
      const login = authenticatorFor(creds)(JSON.parse(line.slice('INFO '.length)).nonce);
      socket.write(`CONNECT ${JSON.stringify({ verbose: false, ...login })}\r\nPING\r\n`);
    }
    throw new Error('The server closed the connection and gave no reason.');
  } finally {
    socket.destroy();
  }
}

/** Publishes a message and tells whether the server's permissions let it. */
export function canPublish(connection: NatsConnection, subject: string, payload = ''): Promise<boolean> {
  return permitted(connection, 'publish', subject, () => connection.publish(subject, payload));
}

export async function canSubscribe(connection: NatsConnection, subject: string, queue?: string): Promise<boolean> {
  let subscription: nats.Subscription | undefined;
  const allowed = await permitted(connection, 'subscription', subject, () => {
    subscription = connection.subscribe(subject, { queue, callback: () => {} });
  });
  subscription?.unsubscribe();
  return allowed;
}

async function permitted(connection: NatsConnection, operation: string, subject: string, act: () => void) {
  const seen = violationsOf(connection);
  const before = seen.length;
  act();
  // The server answers in order, so a violation arrives before the reply to the flush.
  await Promise.race([connection.flush(), connection.closed()]);
  await nextTurn();
  if (connection.isClosed()) throw new Error(`The connection was closed: ${await closed(connection)}`);
  return !seen.slice(before).some((violation) => violation.operation === operation && violation.subject === subject);
}

function violationsOf(connection: NatsConnection) {
  if (!violations.has(connection)) {
    const seen: { operation: string; subject: string }[] = [];
    violations.set(connection, seen);
    void (async () => {
      for await (const { permissionContext } of connection.status())
        if (permissionContext) seen.push(permissionContext);
    })();
  }
  return violations.get(connection)!;
}

/** Waits until a connection has ended, and returns the reason that the client was given, if any. */
export async function closed(connection: NatsConnection, options: WaitOptions = {}): Promise<string> {
  const error = await eventually(() => connection.closed(), { what: 'the connection to close', ...options });
  return error?.message ?? '';
}
