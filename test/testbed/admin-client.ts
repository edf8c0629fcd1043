// A small Kubernetes client for tests. It shares no code with the operator's, so one bug cannot hide in both.
import type { IncomingMessage } from 'node:http';
import { Agent, request } from 'node:https';
import { createInterface } from 'node:readline';
import { text as readText } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { onCleanup } from './cleanup.ts';
import { nameOf, natsApiVersion, parseManifests, readManifests } from './objects.ts';
import type { Kind, KubeObject, Ref } from './objects.ts';

export interface Endpoint {
  url: string;
  /** PEM text. */
  ca: string;
  token: string;
}

export class ApiError extends Error {
  constructor(
    readonly code: number,
    message: string,
  ) {
    super(message);
  }
}

export interface ListOptions {
  namespace?: string;
  labelSelector?: string;
  fieldSelector?: string;
}

export interface Watch {
  /** Every change since the watch began; it grows as they arrive. */
  events: { type: string; object: KubeObject }[];
  stop(): void;
}

type Query = Record<string, string | undefined>;
interface Resource {
  name: string;
  kind: string;
  namespaced: boolean;
}

export class AdminClient {
  readonly #endpoint: Endpoint;
  readonly #agent: Agent;
  readonly #resources = new Map<string, Resource>();

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
    // Idle sockets go before the API server closes them, at 90 s, which could cross with a request.
    this.#agent = new Agent({ keepAlive: true, ca: endpoint.ca, maxSockets: 64, timeout: 60_000 });
  }

  /** Any request. JSON is parsed, other answers are returned as text, and a failure throws an ApiError. */
  async request(method: string, path: string, body?: unknown, contentType = 'application/json'): Promise<any> {
    let response: IncomingMessage;
    let text: string;
    // A kind's cache fills on its first use after a start, and the server asks clients to come back until then.
    for (let attempt = 0; ; attempt++) {
      response = await this.#send(method, path, body, contentType);
      text = await readText(response);
      const filling = response.statusCode === 429 && text.includes('initializing');
      // So does an admission policy, until it has found our kinds.
      const undiscovered = response.statusCode === 503 && /Resource kind .* not found/.test(text);
      if (!(filling || undiscovered) || attempt === 300) break;
      await sleep(100);
    }
    const answer = response.headers['content-type']?.includes('json') && text ? JSON.parse(text) : text;
    const code = response.statusCode!;
    if (code >= 400) throw new ApiError(code, `${method} ${path}: ${code} ${answer.message ?? text}`);
    return answer;
  }

  /** Server-side apply of one object, or in order of several or of YAML text. Unknown fields are refused. */
  apply(object: KubeObject): Promise<KubeObject>;
  apply(objects: KubeObject[] | string): Promise<KubeObject[]>;
  async apply(input: KubeObject | KubeObject[] | string): Promise<KubeObject | KubeObject[]> {
    if (typeof input === 'string') return this.apply(parseManifests(input));
    if (Array.isArray(input)) {
      const applied = [];
      for (const object of input) applied.push(await this.apply(object));
      return applied;
    }
    const path = await this.pathOf(input);
    const query = toQuery({ fieldManager: 'testbed', force: 'true', fieldValidation: 'Strict' });
    return this.request('PATCH', path + query, input, 'application/apply-patch+yaml');
  }

  /** Applies YAML files, or directories of them. */
  applyFiles(...paths: string[]): Promise<KubeObject[]> {
    return this.apply(paths.flatMap(readManifests));
  }

  async create(object: KubeObject, { dryRun = false } = {}): Promise<KubeObject> {
    const path = await this.#collection(object, object.metadata.namespace);
    const query = toQuery({ fieldValidation: 'Strict', dryRun: dryRun ? 'All' : undefined });
    return this.request('POST', path + query, object);
  }

  async get(ref: Ref): Promise<KubeObject> {
    return this.request('GET', await this.pathOf(ref));
  }

  /** Like `get`, but null for an object that does not exist. */
  async find(ref: Ref): Promise<KubeObject | null> {
    return this.get(ref).catch((error: unknown) => {
      if (error instanceof ApiError && error.code === 404) return null;
      throw error;
    });
  }

  async list(kind: Kind | string, { namespace, ...selectors }: ListOptions = {}): Promise<KubeObject[]> {
    const list = await this.request('GET', (await this.#collection(kind, namespace)) + toQuery(selectors));
    const itemKind = list.kind.replace(/List$/, '');
    return list.items.map((item: object) => ({ apiVersion: list.apiVersion, kind: itemKind, ...item }));
  }

  /** A merge patch, or a JSON patch when given an array. */
  async patch(ref: Ref, patch: object, subresource = ''): Promise<KubeObject> {
    const path = `${await this.pathOf(ref)}${subresource && `/${subresource}`}?fieldValidation=Strict`;
    return this.request('PATCH', path, patch, `application/${Array.isArray(patch) ? 'json' : 'merge'}-patch+json`);
  }

  patchStatus(ref: Ref, status: object): Promise<KubeObject> {
    return this.patch(ref, { status }, 'status');
  }

  async delete(ref: Ref, propagationPolicy: 'Background' | 'Foreground' | 'Orphan' = 'Background'): Promise<void> {
    await this.request('DELETE', await this.pathOf(ref), { propagationPolicy });
  }

  /** A Secret's data as text. */
  async secretData(name: string, namespace: string | undefined): Promise<Record<string, string>> {
    const { data = {} } = await this.get({ kind: 'Secret', name, namespace });
    const entries = Object.entries<string>(data);
    return Object.fromEntries(entries.map(([key, value]) => [key, Buffer.from(value, 'base64').toString()]));
  }

  /** The events about an object. */
  events(ref: Ref): Promise<KubeObject[]> {
    const { kind, name, namespace } = nameOf(ref);
    return this.list('Event', { namespace, fieldSelector: `involvedObject.kind=${kind},involvedObject.name=${name}` });
  }

  /** Records every change from now on. It does not reconnect: a watch that breaks adds an ERROR event. */
  async watch(
    kind: Kind | string,
    options: ListOptions = {},
    onEvent?: (event: Watch['events'][0]) => void,
  ): Promise<Watch> {
    const { namespace, ...selectors } = options;
    const path = await this.#collection(kind, namespace);
    const { resourceVersion } = (await this.request('GET', `${path}?limit=1`)).metadata;
    const response = await this.#send('GET', path + toQuery({ ...selectors, watch: 'true', resourceVersion }));
    if (response.statusCode !== 200) throw new ApiError(response.statusCode!, await readText(response));
    response.setTimeout(0);
    const events: Watch['events'] = [];
    let stopped = false;
    const record = (event: Watch['events'][0]) => {
      if (stopped) return;
      events.push(event);
      onEvent?.(event);
    };
    createInterface({ input: response })
      .on('line', (line) => record(JSON.parse(line)))
      .on('error', ({ message }: Error) =>
        record({ type: 'ERROR', object: { apiVersion: 'v1', kind: 'Status', metadata: { name: '' }, message } }),
      );
    const stop = () => {
      stopped = true;
      response.destroy();
    };
    onCleanup(stop);
    return { events, stop };
  }

  async pathOf(ref: Ref): Promise<string> {
    const { name, namespace } = nameOf(ref);
    return `${await this.#collection(ref, namespace)}/${encodeURIComponent(name)}`;
  }

  /** Drops the open connections. The client stays usable. */
  disconnect(): void {
    this.#agent.destroy();
  }

  async #collection(type: Kind | string, namespace?: string): Promise<string> {
    const { kind, apiVersion = kind.startsWith('Nats') ? natsApiVersion : 'v1' }: Kind =
      typeof type === 'string' ? { kind: type } : type;
    const root = apiVersion === 'v1' ? '/api/v1' : `/apis/${apiVersion}`;
    if (!this.#resources.has(`${root}/${kind}`)) {
      for (const resource of (await this.request('GET', root)).resources as Resource[]) {
        if (!resource.name.includes('/')) this.#resources.set(`${root}/${resource.kind}`, resource);
      }
    }
    const resource = this.#resources.get(`${root}/${kind}`);
    if (!resource) throw new Error(`The API server has no kind ${kind} in ${apiVersion}.`);
    return `${root}${resource.namespaced && namespace ? `/namespaces/${namespace}` : ''}/${resource.name}`;
  }

  #send(method: string, path: string, body?: unknown, contentType?: string): Promise<IncomingMessage> {
    const payload = body === undefined ? undefined : JSON.stringify(body);
    const headers = {
      authorization: `Bearer ${this.#endpoint.token}`,
      // Without a length, the API server ignores the body of a DELETE.
      ...(payload && { 'content-type': contentType, 'content-length': Buffer.byteLength(payload) }),
    };
    return new Promise((resolve, reject) => {
      const outgoing = request(
        this.#endpoint.url + path,
        { method, headers, agent: this.#agent, timeout: 90_000 },
        resolve,
      );
      outgoing.on('timeout', () => outgoing.destroy(new Error(`${method} ${path} got no answer.`)));
      outgoing.on('error', reject).end(payload);
    });
  }
}

function toQuery(query: Query): string {
  const given = Object.entries(query).filter((entry): entry is [string, string] => entry[1] !== undefined);
  return given.length > 0 ? `?${new URLSearchParams(given)}` : '';
}
