// What is known of one nats-server.
import type { Reply } from './reply.ts';

export interface Sizes {
  disk: number;
  memory: number;
}

export interface JetStream {
  /** `max_file_store` and `max_memory_store`. */
  capacity: Sizes;
  /** The sum of its streams' `max_bytes`. */
  reserved: Sizes;
  /** How many servers its JetStream cluster has; 0 for a server on its own. */
  clusterSize: number;
}

/** One object stands for a server until that restarts, reloads or misses a poll. */
export interface Server {
  /** New at each start. */
  id: string;
  name: string;
  version: string;
  startedAt: string;
  /** When it last read its configuration. */
  configuredAt: string;
  /** The `jti` of each operator JWT that it runs with, by the operator's identity. */
  operators: Map<string, string>;
  trustedKeys: string[];
  systemAccount: string;
  maxPayload: number;
  maxControlLine: number | undefined;
  subscriptions: number;

  cluster: string | undefined;
  /** Servers that it has a route to now. */
  peers: number;
  /** What its configuration says about servers that should exist. */
  routeUrls: string[];
  gateways: string[];
  acceptsLeaves: boolean;
  /** Whether it is configured to link to a hub. */
  isLeaf: boolean;
  /** Leaf links that it has now, in any account and either direction. */
  leafLinks: number;
  /** The least `payload` limit of the users with which leaves have linked into its system account. */
  leafUserPayload?: number;

  domain: string | undefined;
  jetStream: JetStream | undefined;
  /** It has announced that it will shut down, or that it is doing so. */
  lameDuck?: boolean;
  /** That announcement was its last word, so nobody need wait for it. */
  silent?: boolean;

  /** `memory` stands for every resolver without a directory. A cache passes for `full` until its first acknowledgement. */
  resolver: 'full' | 'cache' | 'memory';
  /** Before NATS 2.10: the accounts in its directory when we first saw it. */
  initialFiles?: Set<string>;
  /** For a leaf with a memory resolver: whether its bundle has an account, for those that it has been asked about. */
  bundle?: Map<string, boolean>;
}

export interface Varz {
  start?: string;
  config_load_time?: string;
  remotes?: number;
  leafnodes?: number;
  subscriptions?: number;
  max_payload?: number;
  max_control_line?: number;
  system_account?: string;
  cluster?: { urls?: string[] };
  gateway?: { gateways?: { name: string }[] };
  leaf?: { port?: number; remotes?: unknown[] };
  jetstream?: {
    config?: { max_memory?: number; max_storage?: number };
    stats?: { reserved_memory?: number; reserved_storage?: number };
    meta?: { cluster_size?: number };
  };
  trusted_operators_claim?: {
    jti: string;
    sub: string;
    nats: { signing_keys?: string[]; strict_signing_key_usage?: boolean };
  }[];
}

export function describeServer(
  { id, name, ver, cluster, domain, jetstream }: Reply<Varz>['server'],
  varz: Varz,
): Server {
  const operators = varz.trusted_operators_claim ?? [];
  const trusted = operators.flatMap(({ sub, nats }) => [
    ...(nats.strict_signing_key_usage ? [] : [sub]),
    ...(nats.signing_keys ?? []),
  ]);
  const { config, stats, meta } = varz.jetstream ?? {};
  return {
    id,
    name,
    version: ver,
    startedAt: varz.start ?? '',
    configuredAt: varz.config_load_time ?? '',
    operators: new Map(operators.map(({ sub, jti }) => [sub, jti])),
    trustedKeys: [...new Set(trusted)].sort(),
    systemAccount: varz.system_account ?? '',
    maxPayload: varz.max_payload ?? Infinity,
    maxControlLine: varz.max_control_line,
    subscriptions: varz.subscriptions ?? 0,
    cluster,
    peers: varz.remotes ?? 0,
    routeUrls: varz.cluster?.urls ?? [],
    gateways: varz.gateway?.gateways?.map((gateway) => gateway.name) ?? [],
    acceptsLeaves: Boolean(varz.leaf?.port),
    isLeaf: Boolean(varz.leaf?.remotes?.length),
    leafLinks: varz.leafnodes ?? 0,
    domain,
    // A server whose JetStream has shut down still has its streams on disk, and only the envelope tells.
    jetStream:
      config || jetstream
        ? {
            capacity: { disk: config?.max_storage ?? Infinity, memory: config?.max_memory ?? Infinity },
            reserved: { disk: stats?.reserved_storage ?? 0, memory: stats?.reserved_memory ?? 0 },
            clusterSize: meta?.cluster_size ?? 0,
          }
        : undefined,
    resolver: 'full',
  };
}

export function isOlderThan({ version }: Server, release: string): boolean {
  return version.localeCompare(release, 'en', { numeric: true }) < 0;
}

/** Earlier releases keep their routes and clients in lame-duck mode, but send nothing more in the system account. */
export function answersAsLameDuck(server: Server): boolean {
  return !isOlderThan(server, isOlderThan(server, '2.15') ? '2.14.10' : '2.15.3');
}

/**
 * Whether a server has to load an account before it can be trusted with it. Only a full resolver stores an update of
 * an account that is not loaded; the others would later load their old copy. A cache from before NATS 2.10 is spared
 * when it has no copy: asked to load, it would wait for our answer to its lookup while not reading our connection.
 */
export function mustLoad({ resolver, initialFiles }: Server, account: string): boolean {
  return resolver === 'memory' || (resolver === 'cache' && (initialFiles?.has(account) ?? true));
}

export function mayHold({ bundle }: Server, account: string): boolean {
  return bundle?.get(account) !== false;
}

export function clusterOf(server: Server, servers: readonly Server[]): Server[] {
  return servers.filter((other) => other === server || (server.cluster && other.cluster === server.cluster));
}

/** Whether every server that these have a route to, and every cluster that they have a gateway to, is among them. */
export function coversOwnPeers(servers: readonly Server[], among = servers): boolean {
  return servers.every(
    (server) =>
      clusterOf(server, among).length > server.peers &&
      server.gateways.every((name) => among.some(({ cluster }) => cluster === name)),
  );
}

export function sharesOperator(a: Server, b: Server): boolean {
  return a === b || [...a.operators.keys()].some((key) => b.operators.has(key));
}

/** Whether routes and gateways alone lead from one to the other. NATS refuses a leaf with its hub's cluster name. */
export function isNear(a: Server, b: Server): boolean {
  if (a === b) return true;
  if (!a.cluster || !b.cluster) return false;
  return a.cluster === b.cluster || a.gateways.includes(b.cluster) || b.gateways.includes(a.cluster);
}
