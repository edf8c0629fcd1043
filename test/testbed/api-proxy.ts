import { once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Agent, createServer, request, type Server } from 'node:https';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import type { Endpoint } from './admin-client.ts';
import { CertificateAuthority } from './certificates.ts';
import { onCleanup } from './cleanup.ts';
import { eventually } from './eventually.ts';

export interface ProxiedRequest {
  method: string;
  /** With the query. */
  path: string;
  body: string;
  /** When it arrived, in milliseconds. */
  at: number;
  isWatch: boolean;
  isWrite: boolean;
  /** Absent until there is an answer. */
  status?: number;
  /** The answer came from the proxy, and the API server never saw the request. */
  injected?: boolean;
}

export interface Fault {
  status: keyof typeof reasons;
  /** Which requests fail, by a pattern for `METHOD /path?query` or by a function. By default all. */
  match?: RegExp | ((request: ProxiedRequest) => boolean);
  /** How many fail; 1 by default. */
  times?: number;
}

/** The write waits for the hook. Returning `drop` cuts the connection instead of going on. */
export type WriteHook = (request: ProxiedRequest) => unknown;

const reasons = {
  401: 'Unauthorized',
  403: 'Forbidden',
  409: 'Conflict',
  410: 'Expired',
  422: 'Invalid',
  429: 'TooManyRequests',
  500: 'InternalError',
  503: 'ServiceUnavailable',
};

/** Stands in front of the real API server, records what passes, and makes it fail on request. */
export class ApiProxy {
  readonly requests: ProxiedRequest[] = [];
  readonly #target: string;
  readonly #agent: Agent;
  readonly #faults = new Set<Fault & { times: number }>();
  readonly #beforeWrite = new Set<WriteHook>();
  readonly #afterWrite = new Set<WriteHook>();
  readonly #watches = new Map<ServerResponse, IncomingMessage>();
  readonly #hookErrors: unknown[] = [];

  private constructor(
    readonly server: Server,
    readonly ca: string,
    target: Omit<Endpoint, 'token'>,
  ) {
    this.#target = target.url;
    this.#agent = new Agent({ keepAlive: true, ca: target.ca });
    server.on('request', (incoming, response) => void this.#handle(incoming, response).catch(() => response.destroy()));
  }

  static async start(target: Omit<Endpoint, 'token'>): Promise<ApiProxy> {
    const authority = await CertificateAuthority.create();
    const server = createServer(await authority.issueForLoopback());
    // Like the API server, keep idle connections: closing one could race with a client's next request.
    server.keepAliveTimeout = 0;
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const proxy = new ApiProxy(server, authority.cert, target);
    onCleanup(() => proxy.stop());
    return proxy;
  }

  get url(): string {
    return `https://127.0.0.1:${(this.server.address() as AddressInfo).port}`;
  }

  get writes(): ProxiedRequest[] {
    return this.requests.filter(({ isWrite }) => isWrite);
  }

  get forbidden(): ProxiedRequest[] {
    return this.requests.filter(({ status }) => status === 403);
  }

  get openWatches(): number {
    return this.#watches.size;
  }

  /** Answers the next matching requests with an error. Returns a function that withdraws the fault. */
  inject(fault: Fault): () => void {
    return register(this.#faults, { ...fault, times: fault.times ?? 1 });
  }

  /** Runs before a write reaches the API server. Returns a function that removes the hook. */
  beforeWrite(hook: WriteHook): () => void {
    return register(this.#beforeWrite, hook);
  }

  /** Keeps the first matching write from the API server until it is released. */
  holdWrite(match: (request: ProxiedRequest) => boolean): { arrived(): Promise<unknown>; release(): void } {
    let release: (() => void) | undefined;
    const stop = this.beforeWrite((request) => {
      if (!match(request)) return undefined;
      stop();
      return new Promise<void>((resolve) => (release = resolve));
    });
    return { arrived: () => eventually(() => release !== undefined), release: () => release?.() };
  }

  /** Runs when the API server has answered a write and the client does not know yet. */
  afterWrite(hook: WriteHook): () => void {
    return register(this.#afterWrite, hook);
  }

  cutWatches(): void {
    for (const response of this.#watches.keys()) response.destroy();
  }

  /**
   * The open watches with `part` in their path stay open and say nothing more, until `resumeWatches`. New ones work.
   * Returns how many were not silent already.
   */
  silenceWatches(part = ''): number {
    const chosen = [...this.#watches].filter(([response]) => response.req.url!.includes(part));
    const speaking = chosen.filter(([, upstream]) => upstream.readableFlowing).length;
    for (const [response, upstream] of chosen) upstream.unpipe(response);
    return speaking;
  }

  resumeWatches(): void {
    for (const [response, upstream] of this.#watches) upstream.unpipe(response).pipe(response);
  }

  /** Drops every connection. */
  cut(): void {
    this.server.closeAllConnections();
  }

  /** Withdraws all faults and hooks, and resumes the watches. */
  heal(): void {
    for (const set of [this.#faults, this.#beforeWrite, this.#afterWrite]) set.clear();
    this.resumeWatches();
  }

  /** Throws what a hook threw, which would otherwise pass for a network fault. */
  stop(): void {
    this.server.close();
    this.cut();
    this.#agent.destroy();
    if (this.#hookErrors.length > 0) throw this.#hookErrors.splice(0)[0];
  }

  async #handle(incoming: IncomingMessage, response: ServerResponse): Promise<void> {
    const { method = 'GET', url: path = '/', headers } = incoming;
    const body = await buffer(incoming);
    const isWatch = /[?&]watch=(true|1)\b/.test(path);
    const isWrite = method !== 'GET';
    const record: ProxiedRequest = { method, path, body: body.toString(), at: Date.now(), isWatch, isWrite };
    this.requests.push(record);

    const fault = this.#takeFault(record);
    if (fault) return answerWithFault(record, fault, response);
    if (record.isWrite && (await this.#dropped(this.#beforeWrite, record))) return void response.destroy();

    const upstream = await new Promise<IncomingMessage>((resolve, reject) => {
      request(this.#target, { path, method, headers, agent: this.#agent }, resolve).on('error', reject).end(body);
    });
    record.status = upstream.statusCode;
    upstream.on('error', () => response.destroy());
    if ((record.isWrite && (await this.#dropped(this.#afterWrite, record))) || response.destroyed) {
      upstream.destroy();
      return void response.destroy();
    }
    response.writeHead(upstream.statusCode!, upstream.headers).flushHeaders();
    if (isWatch) this.#watches.set(response, upstream);
    response.on('close', () => {
      this.#watches.delete(response);
      upstream.destroy();
    });
    upstream.pipe(response);
  }

  #takeFault(record: ProxiedRequest): Fault | undefined {
    const fault = [...this.#faults].find(({ match = () => true }) =>
      match instanceof RegExp ? match.test(`${record.method} ${record.path}`) : match(record),
    );
    if (fault && --fault.times <= 0) this.#faults.delete(fault);
    return fault;
  }

  async #dropped(hooks: Set<WriteHook>, record: ProxiedRequest): Promise<boolean> {
    try {
      for (const hook of [...hooks]) if ((await hook(record)) === 'drop') return true;
      return false;
    } catch (error) {
      this.#hookErrors.push(error);
      return true;
    }
  }
}

function register<T>(set: Set<T>, member: T): () => void {
  set.add(member);
  return () => void set.delete(member);
}

function answerWithFault(record: ProxiedRequest, { status: code }: Fault, response: ServerResponse): void {
  const reason = reasons[code];
  const status = { apiVersion: 'v1', kind: 'Status', status: 'Failure', code, reason, message: `injected ${reason}` };
  // The real server reports an expired watch as an event inside a 200.
  const inStream = record.isWatch && code === 410;
  Object.assign(record, { status: code, injected: true });
  response.writeHead(inStream ? 200 : code, {
    'content-type': 'application/json',
    ...(code === 429 && { 'retry-after': '1' }),
  });
  response.end(`${JSON.stringify(inStream ? { type: 'ERROR', object: status } : status)}\n`);
}
