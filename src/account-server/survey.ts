// Finds out which servers there are and whom they trust.
import type { ServerReport } from '../api/operator.ts';
import type { NatsLink } from '../nats.ts';

export interface Server extends ServerReport {
  /** New at each start. */
  id: string;
  cluster: string | undefined;
  /** Identities of the operators that it runs with. */
  operators: string[];
  systemAccount: string;
  jetStream: boolean;
  /** `memory` stands for every resolver without a directory. A cache passes for `full` until its first acknowledgement. */
  resolver: 'full' | 'cache' | 'memory';
  /** Before NATS 2.10: the accounts in its directory when we first saw it. */
  initialFiles?: Set<string>;
  /** Servers that it has a route to now. */
  peers: number;
  /** What its configuration says about servers that should exist. */
  routeUrls: string[];
  gateways: string[];
  jetStreamSize: number;
}

/** The envelope of a reply from the system account. */
export interface Reply<Data> {
  server: { id: string; name: string; ver: string; cluster?: string; jetstream?: boolean };
  data?: Data;
  error?: { description?: string };
}

interface Varz {
  remotes?: number;
  max_payload?: number;
  max_control_line?: number;
  system_account?: string;
  cluster?: { urls?: string[] };
  gateway?: { gateways?: { name: string }[] };
  jetstream?: { config?: object; meta?: { cluster_size?: number } };
  trusted_operators_claim?: {
    jti: string;
    sub: string;
    nats: { signing_keys?: string[]; strict_signing_key_usage?: boolean };
  }[];
}

export const VARZ = '$SYS.REQ.SERVER.PING.VARZ';
/** Short at first: a server that is just leaving or joining is counted by its peers but does not answer. */
const ROUND_TIMEOUTS_MS = [300, 700, 3000];
const LIST_TIMEOUT_MS = 10_000;

export function parseReply<Data>(data: Buffer): Reply<Data> | undefined {
  try {
    const reply = JSON.parse(data.toString()) as Reply<Data> | null;
    return typeof reply?.server?.id === 'string' ? reply : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Whether a server has to load an account before it can be trusted with it. Only a full resolver stores an update of
 * an account that is not loaded; the others would later load their old copy. A cache from before NATS 2.10 is spared
 * when it has no copy: asked to load, it would wait for our answer to its lookup while not reading our connection.
 */
export function mustLoad({ resolver, initialFiles }: Server, account: string): boolean {
  return resolver === 'memory' || (resolver === 'cache' && (initialFiles?.has(account) ?? true));
}

/** The servers that answer, sorted by name. Those in `known` keep their objects; `heardOf` are waited for. */
export async function survey(
  link: NatsLink,
  known: readonly Server[],
  heardOf: ReadonlyMap<string, string | undefined>,
): Promise<Server[]> {
  const found = new Map<string, Server>();
  // By name, so that nobody waits for a server that has restarted. That may also be why the connection is new.
  const hasAnswered = ({ name }: Server): boolean => [...found.values()].some((server) => server.name === name);
  const awaited = known.some(({ id }) => id === link.serverId) ? known : [];
  for (const [round, timeout] of ROUND_TIMEOUTS_MS.entries()) {
    found.clear();
    const isComplete = (): boolean => {
      const home = found.get(link.serverId);
      if (!home || !coversOwnPeers([...found.values()])) return false;
      // Routes tell at once when a member of our own cluster is gone. Of other servers only silence does.
      const isRouted = (cluster: string | undefined): boolean => cluster !== undefined && cluster === home.cluster;
      return (
        awaited.every((server) => isRouted(server.cluster) || hasAnswered(server)) &&
        [...heardOf].every(([id, cluster]) => found.has(id) || (round > 0 && isRouted(cluster)))
      );
    };
    const receive = (data: Buffer): boolean => {
      const reply = parseReply<Varz>(data);
      if (reply?.data) found.set(reply.server.id, describeServer(reply.server, reply.data));
      return isComplete();
    };
    if (await link.gather([[VARZ]], receive, timeout)) break;
    // The long wait is for not dropping a server too soon. One that stays silent must not hold up every survey.
    if (round > 0 && awaited.length > 0 && awaited.every(hasAnswered)) break;
  }
  const fresh = [...found.values()].filter(({ id }) => !known.some((server) => server.id === id));
  if (fresh.length > 0) await findResolvers(link, fresh);
  // What a server trusts, and its resolver, cannot change while it runs.
  const servers = [...found.values()].map((server) => {
    const before = known.find(({ id }) => id === server.id);
    return before ? Object.assign(before, server, { resolver: before.resolver }) : server;
  });
  return servers.sort((a, b) => (a.name < b.name ? -1 : a.name > b.name ? 1 : a.id < b.id ? -1 : 1));
}

/** Only resolvers with a directory answer LIST, and they do so before they answer the request after it. */
async function findResolvers(link: NatsLink, servers: Server[]): Promise<void> {
  const waiting = new Map(servers.map((server) => [server.id, server]));
  const receive = (data: Buffer, request: number): boolean => {
    const reply = parseReply<string[]>(data);
    const id = reply?.server.id ?? '';
    const server = waiting.get(id);
    if (server && request === 1) server.resolver = 'memory';
    else if (server && /^2\.\d\./.test(server.version)) server.initialFiles = new Set(reply?.data);
    waiting.delete(id);
    return waiting.size === 0;
  };
  await link.gather([['$SYS.REQ.CLAIMS.LIST'], [VARZ]], receive, LIST_TIMEOUT_MS);
}

function describeServer({ id, name, ver, cluster }: Reply<Varz>['server'], varz: Varz): Server {
  const operators = varz.trusted_operators_claim ?? [];
  const trusted = operators.flatMap(({ sub, nats }) => [
    ...(nats.strict_signing_key_usage ? [] : [sub]),
    ...(nats.signing_keys ?? []),
  ]);
  return {
    id,
    name,
    version: ver,
    cluster,
    operators: operators.map(({ sub }) => sub),
    operatorJwtId: operators[0]?.jti ?? '',
    trustedKeys: [...new Set(trusted)].sort(),
    maxPayload: varz.max_payload,
    maxControlLine: varz.max_control_line,
    systemAccount: varz.system_account ?? '',
    jetStream: varz.jetstream?.config !== undefined,
    resolver: 'full',
    peers: varz.remotes ?? 0,
    routeUrls: varz.cluster?.urls ?? [],
    gateways: varz.gateway?.gateways?.map((gateway) => gateway.name) ?? [],
    jetStreamSize: varz.jetstream?.meta?.cluster_size ?? 0,
  };
}

export function clusterOf(server: Server, servers: readonly Server[]): Server[] {
  return servers.filter((other) => other === server || (server.cluster && other.cluster === server.cluster));
}

export function coversOwnPeers(servers: readonly Server[]): boolean {
  return servers.every(
    (server) =>
      clusterOf(server, servers).length > server.peers &&
      server.gateways.every((name) => servers.some(({ cluster }) => cluster === name)),
  );
}
