import http from 'node:http';
import https from 'node:https';
import { createSecureContext } from 'node:tls';
import type { ClusterConfig, Credentials } from './cluster-config.ts';

const CREDENTIALS_MAX_AGE_MS = 30_000;
// Below the 90 s after which the API server closes an idle connection.
const KEEP_ALIVE = { keepAlive: true, timeout: 55_000 };

/** What a request needs to reach the server and be recognised. */
export interface Route {
  headers: Record<string, string>;
  options: https.RequestOptions & { agent: http.Agent };
}

/** Keeps one keep-alive agent and current credentials, and replaces the agent when the certificates change. */
export class ConnectionPool {
  readonly #config: ClusterConfig;
  #route?: Route;
  #tlsFingerprint = '';
  #readAt = -Infinity;
  #reading?: Promise<Route>;

  constructor(config: ClusterConfig) {
    this.#config = config;
  }

  /** The route in use, if there is one yet. Old credentials are renewed in the background and delay no request. */
  current(): Route | undefined {
    if (this.#route && performance.now() - this.#readAt > CREDENTIALS_MAX_AGE_MS) {
      // The old ones may still be good; if not, the refresh after the 401 reports the failure.
      this.refresh().catch(() => undefined);
    }
    return this.#route;
  }

  refresh(): Promise<Route> {
    this.#readAt = performance.now();
    this.#reading ??= this.#config
      .credentials()
      .then((credentials) => this.#adopt(credentials))
      .finally(() => (this.#reading = undefined));
    return this.#reading;
  }

  /** When one connection turns out to be dead, the idle ones beside it usually are too. */
  closeIdle(): void {
    for (const sockets of Object.values(this.#route?.options.agent.freeSockets ?? {})) {
      for (const socket of [...(sockets ?? [])]) socket.destroy();
    }
  }

  close(): void {
    this.#route?.options.agent.destroy();
  }

  #adopt(credentials: Credentials): Route {
    const fingerprint = JSON.stringify(credentials.tls);
    let options = this.#route?.options;
    if (!options || fingerprint !== this.#tlsFingerprint) {
      const replacement = this.#connectionOptions(credentials);
      // Requests in flight finish on the old agent, which then keeps none of their sockets.
      if (options) options.agent.maxFreeSockets = 0;
      this.closeIdle();
      options = replacement;
      this.#tlsFingerprint = fingerprint;
    }
    this.#route = { headers: credentials.headers, options };
    return this.#route;
  }

  #connectionOptions({ tls, proxyAgent }: Credentials): Route['options'] {
    if (proxyAgent) return { ...tls, agent: Object.assign(proxyAgent, { keepAlive: true }) };
    if (this.#config.server.startsWith('http:')) return { agent: new http.Agent(KEEP_ALIVE) };
    // Given as PEM, the certificates would be copied into the agent's pool key on every request.
    const { ca, cert, key, servername, rejectUnauthorized = true } = tls;
    const secureContext = createSecureContext({ ca, cert, key });
    const named = servername ? { servername } : {};
    return { agent: new https.Agent({ ...KEEP_ALIVE, ...named, secureContext, rejectUnauthorized }) };
  }
}
