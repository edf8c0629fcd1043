// The HTTPS listener: TLS, CORS, limits and routes.
import { constants } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { type Server, createServer } from 'node:https';
import { type DetailedPeerCertificate, type SecureContextOptions, type TLSSocket, createSecureContext } from 'node:tls';
import { same } from '../../common/equality.ts';
import { RateLimit } from '../../common/rate-limit.ts';
import type { Logger } from '../../kube/logger.ts';
import { sleep } from '../../kube/sleep.ts';
import { type BindAddress, listen } from '../../process/listen.ts';
import type { RunningProcess } from '../../process/process.ts';
import type { Decision, Decisions } from '../decisions.ts';
import { LIMITS } from '../limits.ts';
import type { Logins } from '../logins.ts';
import { REFUSALS, Refusal, type RefusalReason } from '../refusal.ts';
import { type Call, deviceEndpoint, tokenEndpoint } from './endpoints.ts';

export interface HttpsOptions {
  address: BindAddress;
  certFile: string;
  keyFile: string;
  corsOrigins: string[];
  /** For each client address; twice as many may come at once. */
  requestsPerSecond: number;
  namespace: string;
}

const TOKEN_PATH = '/api/token';
const DEVICE_PATH = /^\/discovery\/api\/v1\/jwt\/([^/]+)\/([^/]+)$/;
/** A kubelet swaps a link above the files, which a watch on them would miss. */
const READ_FILES_EVERY_MS = 1000;
const DRAIN_MS = 3000;

/** For the other reasons our own message is safe to show. These would tell a stranger how providers are set up. */
const PUBLIC_MESSAGES: Partial<Record<RefusalReason, string>> = {
  invalid_credential: 'the credential is not accepted',
  unavailable: 'the login cannot be checked now; try again',
  internal: 'the login failed; see the log of the login server',
};

async function readTls({ certFile, keyFile }: HttpsOptions): Promise<SecureContextOptions> {
  const [cert, key] = await Promise.all([readFile(certFile, 'utf8'), readFile(keyFile, 'utf8')]);
  // A resumed session would come without the client's intermediate certificates.
  return { cert, key, minVersion: 'TLSv1.2', secureOptions: constants.SSL_OP_NO_TICKET };
}

/** Files that do not fit together, as in the middle of a renewal, leave the last good pair in use. */
function reloadTls(server: Server, options: HttpsOptions, seen: SecureContextOptions, log: Logger): NodeJS.Timeout {
  let complaint: string | undefined;
  const reload = async (): Promise<void> => {
    const tls = await readTls(options);
    if (same(tls, seen)) return;
    createSecureContext(tls);
    server.setSecureContext(tls);
    [seen, complaint] = [tls, undefined];
    log.info({}, 'the certificate was reloaded');
  };
  const complain = ({ message }: Error): void => {
    if (message !== complaint) log.warn({ problem: message }, 'the certificate cannot be reloaded; the last one stays');
    complaint = message;
  };
  return setInterval(() => void reload().catch(complain), READ_FILES_EVERY_MS);
}

function peerChain(socket: TLSSocket): Buffer[] {
  const chain = new Set<DetailedPeerCertificate>();
  // A root is its own issuer.
  for (let link = socket.getPeerCertificate(true); link?.raw && !chain.has(link); link = link.issuerCertificate) {
    chain.add(link);
  }
  return [...chain].map(({ raw }) => raw);
}

function readBody(request: IncomingMessage): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const tooLarge = (): void => reject(new Refusal('too_large', `the body has over ${LIMITS.bodyBytes} bytes`));
    if (Number(request.headers['content-length']) > LIMITS.bodyBytes) return tooLarge();
    const chunks: Buffer[] = [];
    let bytes = 0;
    request.on('data', (chunk: Buffer) =>
      (bytes += chunk.length) > LIMITS.bodyBytes ? tooLarge() : chunks.push(chunk),
    );
    request.on('error', () => reject(new Refusal('bad_request', 'the body was cut short')));
    request.on('end', () => {
      try {
        resolve(JSON.parse(Buffer.concat(chunks).toString() || '{}'));
      } catch {
        reject(new Refusal('bad_request', 'the body is not JSON'));
      }
    });
  });
}

function endpointAt(path: string): (call: Call) => Promise<object> {
  if (path === TOKEN_PATH) return tokenEndpoint;
  const [, service, resource] = DEVICE_PATH.exec(path) ?? [];
  if (!service || !resource) throw new Refusal('not_found', 'there is no such endpoint');
  try {
    const names = [decodeURIComponent(service), decodeURIComponent(resource)] as const;
    return (call) => deviceEndpoint(call, ...names);
  } catch {
    throw new Refusal('bad_request', 'the path is not percent-encoded correctly');
  }
}

function send(response: ServerResponse, outcome: object): void {
  response.setHeader('Content-Type', 'application/json').setHeader('Cache-Control', 'no-store');
  if (!(outcome instanceof Refusal)) return void response.end(JSON.stringify(outcome));
  const { reason, message } = outcome;
  const status = REFUSALS[reason];
  if (status === 405) response.setHeader('Allow', 'POST');
  if (status === 429 || status === 503) response.setHeader('Retry-After', '1');
  if (status === 413) response.setHeader('Connection', 'close');
  response.writeHead(status).end(JSON.stringify({ error: reason, message: PUBLIC_MESSAGES[reason] ?? message }));
}

export async function serveHttps(
  process: RunningProcess,
  options: HttpsOptions,
  logins: Logins,
  decisions: Decisions,
): Promise<void> {
  const rate = new RateLimit(options.requestsPerSecond, options.requestsPerSecond * 2);
  const handle = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    const { method, url = '', headers, socket } = request;
    const [path = ''] = url.split('?');
    const { origin, authorization } = headers;
    // A browser adds its certificate by itself, so no page may call the device endpoint.
    const corsAllowed = origin !== undefined && path === TOKEN_PATH && options.corsOrigins.includes(origin);
    response.setHeader('Vary', 'Origin');
    if (corsAllowed) response.setHeader('Access-Control-Allow-Origin', origin);
    if (corsAllowed && method === 'OPTIONS') {
      response.setHeader('Access-Control-Allow-Methods', 'POST').setHeader('Access-Control-Max-Age', '600');
      return void response.writeHead(204, { 'Access-Control-Allow-Headers': 'Authorization, Content-Type' }).end();
    }
    const decision: Decision = { via: 'https', host: socket.remoteAddress };
    const outcome = await decisions.decide(decision, async () => {
      if (!rate.take(decision.host ?? '')) throw new Refusal('rate_limited', 'too many requests from this address');
      const endpoint = endpointAt(path);
      if (origin !== undefined && !corsAllowed) throw new Refusal('forbidden', 'pages of this origin may not call');
      if (method !== 'POST') throw new Refusal('method_not_allowed', 'use POST');
      const chain = (): Buffer[] => peerChain(socket as TLSSocket);
      const body = await readBody(request);
      return endpoint({ body, authorization, chain, namespace: options.namespace, logins, decision });
    });
    send(response, outcome);
  };

  try {
    const tls = await readTls(options);
    const server = createServer({
      ...tls,
      // TLS only proves possession. One list of all providers' CAs would let a tenant's CA disturb another's.
      requestCert: true,
      rejectUnauthorized: false,
      maxHeaderSize: LIMITS.bodyBytes,
      handshakeTimeout: LIMITS.requestMs,
      headersTimeout: LIMITS.requestMs,
      requestTimeout: LIMITS.requestMs,
      connectionsCheckingInterval: 1000,
    });
    server.maxConnections = LIMITS.connections;
    server.setTimeout(2 * LIMITS.requestMs);
    server.on('request', (request, response) => void handle(request, response).catch(() => response.destroy()));
    const reloading = reloadTls(server, options, tls, process.log);
    process.onShutdown(() => {
      clearInterval(reloading);
      return Promise.race([new Promise((resolve) => server.close(resolve)), sleep(DRAIN_MS)]);
    });
    await listen(server, 'https', options.address, process.log);
  } catch (error) {
    process.fail(`cannot serve HTTPS; check --listen, --tls-cert and --tls-key: ${(error as Error).message}`);
  }
}
