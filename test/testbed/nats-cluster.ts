import type { ConnectionOptions, NatsConnection } from 'nats';
import { CertificateAuthority } from './certificates.ts';
import { onCleanup } from './cleanup.ts';
import { eventually } from './eventually.ts';
import { admits, connect, type Creds } from './nats-client.ts';
import { NatsServer, type NatsServerOptions } from './nats-server.ts';

export interface NatsClusterOptions extends NatsServerOptions {
  /** 1 by default. */
  servers?: 1 | 3;
  /** Servers are called `<name>-0` and so on; `nats` by default. */
  name?: string;
}

/** One nats-server, or three that are routed to each other. */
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

  /** Starts the servers that are down, on a new `auth.conf` or the one they had, and waits for their routes. */
  async start(authConf?: string): Promise<void> {
    await Promise.all(this.servers.filter((server) => !server.running).map((server) => server.start(authConf)));
    await this.routed();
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
