import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve, sep } from 'node:path';
import type { Certificate } from './certificates.ts';
import { reservePort } from './ports.ts';
import { Process, temporaryDirectory } from './process.ts';
import { program } from './programs.ts';

const listeners = ['client', 'monitor', 'cluster', 'websocket', 'mqtt', 'leafnode', 'gateway'] as const;
export type Ports = Record<(typeof listeners)[number], number>;

export interface NatsServerOptions {
  /** True by default. */
  jetstream?: boolean;
  /** The JetStream domain. */
  domain?: string;
  /** `max_file_store`; 1024GB by default. */
  maxFileStore?: string;
  /** TLS for clients and WebSocket; `mutual` also demands a client certificate on the client port. */
  tls?: boolean | 'mutual';
  /** `handshake_first` of the client port: `true`, `'auto'` or a duration. */
  handshakeFirst?: true | string;
  websocket?: boolean;
  mqtt?: boolean;
  leafnodes?: boolean;
  /** Appended to the configuration. */
  config?: string;
}

/** A link from a leaf server to its hub. */
export interface LeafRemote {
  hub: NatsServer;
  /** The local account: a public key, or the name of a static account. */
  account: string;
  /** The text of a creds file that the hub admits. */
  creds: string;
}

/** One nats-server, with its own working directory and with ports that it keeps across restarts. */
export class NatsServer {
  readonly directory = temporaryDirectory('nats');
  /** The cluster ports of all members, this one included; empty for a lone server. */
  routes: number[] = [];
  clusterName = 'testbed';
  /** The gateway ports of the other clusters, by name. */
  gateways: Record<string, number[]> = {};
  remotes: LeafRemote[] = [];
  process?: Process;
  #earlierLogs = '';

  private constructor(
    readonly name: string,
    readonly ports: Ports,
    readonly options: NatsServerOptions,
  ) {}

  static async reserve(name: string, options: NatsServerOptions): Promise<NatsServer> {
    const ports = {} as Ports;
    for (const listener of listeners) ports[listener] = await reservePort();
    return new NatsServer(name, ports, options);
  }

  get url(): string {
    return `${this.options.tls ? 'tls' : 'nats'}://127.0.0.1:${this.ports.client}`;
  }

  get websocketUrl(): string {
    return `${this.options.tls ? 'wss' : 'ws'}://127.0.0.1:${this.ports.websocket}`;
  }

  get mqttUrl(): string {
    return `mqtt://127.0.0.1:${this.ports.mqtt}`;
  }

  get leafnodeUrl(): string {
    return `nats-leaf://127.0.0.1:${this.ports.leafnode}`;
  }

  get running(): boolean {
    return this.process?.running ?? false;
  }

  /** Everything it has logged, over all its runs. */
  get log(): string {
    return this.#earlierLogs + (this.process?.output ?? '');
  }

  /** Sets the serving certificate and the CA of client certificates, for the next start or reload. */
  useCertificate({ cert, key }: Certificate, ca: string): void {
    this.#write('tls.crt', cert);
    this.#write('tls.key', key);
    this.#write('ca.crt', ca);
  }

  /** Starts on a new `auth.conf`, or on the one it had. */
  async start(authConf?: string): Promise<void> {
    if (this.running) throw new Error(`${this.name} is already running.`);
    this.#configure(authConf);
    this.#earlierLogs = this.log;
    const server = new Process(await program('nats-server'), ['-c', 'server.conf'], { cwd: this.directory });
    this.process = server;
    await server.until(() => server.output.includes('Server is ready'), { what: `${this.name} to be ready` });
  }

  async stop(): Promise<void> {
    await this.process?.stop();
  }

  async kill(): Promise<void> {
    await this.process?.kill();
  }

  /** It shuts down by itself once its last client has gone, or after `lame_duck_duration`. */
  async enterLameDuckMode(): Promise<void> {
    const server = this.process;
    if (!server) throw new Error(`${this.name} has not been started.`);
    server.signal('SIGUSR2');
    await server.until(() => server.output.includes('Entering lame duck mode'));
  }

  async restart(authConf?: string): Promise<void> {
    await this.stop();
    await this.start(authConf);
  }

  /** Reloads the configuration, and throws with the server's reason if it refuses. */
  async reload(authConf?: string): Promise<void> {
    const server = this.process;
    if (!server) throw new Error(`${this.name} has not been started.`);
    this.#configure(authConf);
    const offset = server.stderr.length;
    server.signal('SIGHUP');
    const [outcome] = await server.until(() =>
      /(Reloaded|Failed to reload) server conf.*\n/.exec(server.stderr.slice(offset)),
    );
    if (outcome.startsWith('Failed')) throw new Error(outcome);
  }

  /** An answer of the monitoring port, such as `varz` or `connz?auth=true`. */
  async monitor(path: string): Promise<any> {
    return (await fetch(`http://127.0.0.1:${this.ports.monitor}/${path}`)).json();
  }

  /** Where `auth.conf` tells the resolver to keep its JWTs. */
  get resolverDirectory(): string {
    const authConf = readFileSync(join(this.directory, 'auth.conf'), 'utf8');
    const configured = /\bdir"?\s*[:=]\s*["']?([^"'\s,}]+)/.exec(authConf)?.[1];
    if (!configured) throw new Error('auth.conf names no resolver directory.');
    return resolve(this.directory, configured);
  }

  /** The JWT that the resolver has on disk for an account, or null. */
  storedJwt(accountPublicKey: string): string | null {
    const path = join(this.resolverDirectory, `${accountPublicKey}.jwt`);
    return existsSync(path) ? readFileSync(path, 'utf8') : null;
  }

  wipeResolver(): void {
    const directory = this.resolverDirectory;
    if (!directory.startsWith(this.directory + sep)) throw new Error(`${directory} is not this server's to wipe.`);
    rmSync(directory, { recursive: true, force: true });
    mkdirSync(directory, { recursive: true });
  }

  #configure(authConf?: string): void {
    const { jetstream = true, tls, websocket, mqtt, leafnodes, config } = this.options;
    const { domain, maxFileStore = '1024GB', handshakeFirst } = this.options;
    const listen = (listener: keyof Ports) => `listen: "127.0.0.1:${this.ports[listener]}"`;
    const certificate = 'cert_file: "tls.crt", key_file: "tls.key", timeout: 30';
    const routes = this.routes
      .filter((port) => port !== this.ports.cluster)
      .map((port) => `"nats://127.0.0.1:${port}"`);
    const remotes = this.remotes.map(({ hub, account, creds }, index) => {
      this.#write(`remote-${index}.creds`, creds);
      return `{ url: "${hub.leafnodeUrl}", account: "${account}", credentials: "remote-${index}.creds" }`;
    });
    const leafOptions = [leafnodes && listen('leafnode'), remotes.length > 0 && `remotes: [${remotes.join(', ')}]`];
    const gateways = Object.entries(this.gateways).map(
      ([name, ports]) => `{ name: ${name}, urls: [${ports.map((port) => `"nats://127.0.0.1:${port}"`).join(', ')}] }`,
    );
    const storage = `store_dir: "./store", max_memory_store: 64GB, max_file_store: ${maxFileStore}`;
    const first = handshakeFirst ? `, handshake_first: ${JSON.stringify(handshakeFirst)}` : '';
    const lines = [
      `server_name: "${this.name}"`,
      listen('client'),
      `http: "127.0.0.1:${this.ports.monitor}"`,
      // The default of 2 s would turn a busy machine, or a slow account lookup, into a failed login.
      'authorization { timeout: 30 }',
      'include ./auth.conf',
      // Fixed sizes, so that an account's storage limits do not depend on the machine.
      jetstream && `jetstream { ${storage}${domain ? `, domain: ${domain}` : ''} }`,
      tls && `tls { ${certificate}, ca_file: "ca.crt", verify: ${tls === 'mutual'}${first} }`,
      websocket && `websocket { ${listen('websocket')}, ${tls ? `tls { ${certificate} }` : 'no_tls: true'} }`,
      mqtt && `mqtt { ${listen('mqtt')} }`,
      leafOptions.some(Boolean) && `leafnodes { ${leafOptions.filter(Boolean).join(', ')} }`,
      gateways.length > 0 &&
        `gateway { name: ${this.clusterName}, ${listen('gateway')}, gateways: [${gateways.join(', ')}] }`,
      // Without advertising, a client that was pointed at a proxy cannot find a way around it.
      routes.length > 0 &&
        `cluster { name: ${this.clusterName}, ${listen('cluster')}, no_advertise: true, routes: [${routes.join(', ')}] }`,
      config,
    ];
    this.#write('server.conf', `${lines.filter(Boolean).join('\n')}\n`);
    if (authConf !== undefined) this.#write('auth.conf', authConf);
  }

  #write(name: string, content: string): void {
    writeFileSync(join(this.directory, name), content);
  }
}
