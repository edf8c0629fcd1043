import type { ConnectionOptions, NatsConnection } from 'nats';
import { CertificateAuthority } from './certificates.ts';
import { onCleanup } from './cleanup.ts';
import { eventually } from './eventually.ts';
import { admits, connect, type Creds } from './nats-client.ts';
import { NatsServer, type LeafRemote, type NatsServerOptions } from './nats-server.ts';

export interface NatsClusterOptions extends NatsServerOptions {
  /** 1 by default. */
  servers?: 1 | 2 | 3;
  /** Servers are called `<name>-0` and so on; `nats` by default. */
  name?: string;
}

export interface LeafOptions extends NatsServerOptions {
  name: string;
  /** The leaf's own `auth.conf`: the hub's, a bundle, or static accounts. */
  authConf: string;
  /** Each links to the first server, unless it names a `hub`. */
  remotes: (Omit<LeafRemote, 'hub'> & Partial<LeafRemote>)[];
}

/** One nats-server, or several that are routed to each other. */
export class NatsCluster {
  /** With TLS, the CA of the servers and of their clients. */
  authority?: CertificateAuthority;
  /** With TLS, what a client needs, as PEM text. */
  clientTls?: { ca: string; cert?: string; key?: string };

  private constructor(readonly servers: NatsServer[]) {}

  /** Chooses ports and certificates but starts nothing, so that the URLs are known before `auth.conf` exists. */
  static async reserve({ servers = 1, name = 'nats', ...options }: NatsClusterOptions = {}): Promise<NatsCluster> {
    const members = Array.from({ length: servers }, (_, index) => NatsServer.reserve(`${name}-${index}`, options));
    const cluster = new NatsCluster(await Promise.all(members));
    onCleanup(() => cluster.kill());
    for (const server of cluster.servers) server.routes = cluster.servers.map(({ ports }) => ports.cluster);
    if (options.tls) {
      const authority = await CertificateAuthority.create();
      for (const server of cluster.servers) server.useCertificate(await authority.issueForLoopback(), authority.cert);
      const identity = options.tls === 'mutual' ? await authority.issue({ subject: 'CN=client' }) : {};
      cluster.authority = authority;
      cluster.clientTls = { ca: authority.cert, ...identity };
    }
    return cluster;
  }

  static async start(authConf: string, options: NatsClusterOptions = {}): Promise<NatsCluster> {
    const cluster = await NatsCluster.reserve(options);
    await cluster.start(authConf);
    return cluster;
  }

  /** Starts clusters that are joined by gateways. Each is called by its `name`. */
  static async startJoined(
    authConf: string,
    options: (NatsClusterOptions & { name: string })[],
  ): Promise<NatsCluster[]> {
    const clusters = await Promise.all(options.map((each) => NatsCluster.reserve(each)));
    const gateways = clusters.map(
      ({ servers }, index) => [options[index]!.name, servers.map(({ ports }) => ports.gateway)] as const,
    );
    clusters.forEach(({ servers }, index) => {
      for (const server of servers) {
        server.clusterName = options[index]!.name;
        server.gateways = Object.fromEntries(gateways.filter(([name]) => name !== server.clusterName));
      }
    });
    await Promise.all(clusters.map((cluster) => cluster.start(authConf)));
    for (const server of clusters.flatMap(({ servers }) => servers)) {
      const joined = async () => Object.keys((await server.monitor('gatewayz')).outbound_gateways).length;
      await eventually(async () => (await joined()) === clusters.length - 1, {
        what: `the gateways of ${server.name}`,
      });
    }
    return clusters;
  }

  /** Starts one leaf server of this hub, which needs `leafnodes: true`, and waits for its links. */
  async startLeaf({ authConf, remotes, ...options }: LeafOptions): Promise<NatsCluster> {
    const leaf = await NatsCluster.reserve(options);
    leaf.server().remotes = remotes.map((remote) => ({ hub: this.server(), ...remote }));
    await leaf.start(authConf);
    return leaf;
  }

  server(index = 0): NatsServer {
    const server = this.servers[index];
    if (!server) throw new Error(`This cluster has no server ${index}.`);
    return server;
  }

  /** The first server's client URL. */
  get url(): string {
    return this.server().url;
  }

  get urls(): string[] {
    return this.servers.map((server) => server.url);
  }

  /** Starts the servers that are down, on a new `auth.conf` or the one they had, and waits for their links. */
  async start(authConf?: string): Promise<void> {
    await Promise.all(this.servers.filter((server) => !server.running).map((server) => server.start(authConf)));
    await this.routed();
    for (const server of this.servers.filter(({ remotes }) => remotes.length > 0)) {
      await eventually(async () => (await server.monitor('leafz')).leafnodes >= server.remotes.length, {
        what: `the leaf links of ${server.name}`,
      });
    }
  }

  async stop(): Promise<void> {
    await Promise.all(this.servers.map((server) => server.stop()));
  }

  async kill(): Promise<void> {
    await Promise.all(this.servers.map((server) => server.kill()));
  }

  async restart(authConf?: string): Promise<void> {
    await this.stop();
    await this.start(authConf);
  }

  /** Waits until each running server has all its routes to each other one. */
  async routed(): Promise<void> {
    const running = this.#running();
    if (running.length < 2) return;
    for (const server of running) {
      // From 2.10 there are four per peer: a pool of three, and one for the system account.
      const perPeer = (await server.monitor('varz')).cluster.pool_size ? 4 : 1;
      await eventually(async () => (await server.monitor('routez')).num_routes >= perPeer * (running.length - 1), {
        what: `the routes of ${server.name}`,
      });
    }
  }

  /** Waits until clustered JetStream has a leader, which a test needs before it makes a stream on three servers. */
  async jetStreamReady(): Promise<void> {
    for (const server of this.#running()) {
      await eventually(async () => (await server.monitor('healthz')).status === 'ok', {
        what: `JetStream on ${server.name}`,
        timeout: 60_000,
      });
    }
  }

  /** Connects to any running server, or to `options.servers`. The connection is closed after the test. */
  connect(creds: Creds | undefined, options: ConnectionOptions = {}): Promise<NatsConnection> {
    return connect(creds, { tls: this.clientTls, ...options, servers: options.servers ?? this.urls });
  }

  /** Asks one server, or every running one. It throws if they disagree or none runs. */
  async admits(creds: Creds | undefined, server?: NatsServer | number): Promise<boolean> {
    const asked = server === undefined ? this.#running() : [typeof server === 'number' ? this.server(server) : server];
    if (asked.length === 0) throw new Error('No NATS server is running.');
    const answers = await Promise.all(asked.map(({ url }) => admits(creds, { servers: url, tls: this.clientTls })));
    if (new Set(answers).size > 1) {
      const each = asked.map(({ name }, index) => `${name} ${answers[index] ? 'admits' : 'refuses'}`);
      throw new Error(`The servers disagree: ${each.join(', ')}.`);
    }
    return answers[0]!;
  }

  #running(): NatsServer[] {
    return this.servers.filter((server) => server.running);
  }
}
