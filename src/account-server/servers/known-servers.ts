// Remembers the servers that have been seen, to tell whether one is away. When in doubt, one is.
import type { LeafStore } from '../../api/operator.ts';
import { formatTime, parseTime } from '../../api/units.ts';
import type { Fleet } from './fleet.ts';
import { type Server, clusterOf, coversOwnPeers, mayHold } from './server.ts';

/** Nothing tells a leaf that was retired from one that is away. */
const FORGET_AFTER_SECONDS = 7 * 24 * 3600;
export const MOST_LEAVES = 256;
const MOST_BUNDLED_ACCOUNTS = 32;

export class KnownServers {
  /** By name. A server with no name goes by its id, which does not survive a restart, so those are only counted. */
  readonly #named = new Map<string, Server>();
  #mostUnnamed = 0;
  /** JetStream across leaf links. Unlike a cluster's members, it leaves no trace on the other servers when it goes. */
  readonly #stores: Map<string, LeafStore>;
  #present = new Map<string, Server[]>();

  constructor(lastStores: readonly LeafStore[] = []) {
    this.#stores = new Map(lastStores.map((store) => [store.name, store]));
  }

  /** `now` is in seconds. */
  note(fleet: Fleet, now = Date.now() / 1000): void {
    this.#mostUnnamed = Math.max(this.#mostUnnamed, fleet.servers.filter(isUnnamed).length);
    for (const server of fleet.servers) if (!isUnnamed(server)) this.#named.set(server.name, server);

    const present = new Map<string, Server[]>();
    for (const server of fleet.servers.filter(({ jetStream }) => jetStream)) {
      const name = leafName(server);
      // An earlier process may have been connected to the other end of the link.
      if (fleet.isFar(server) || this.#stores.has(name)) present.set(name, [...(present.get(name) ?? []), server]);
    }
    // Also those that have just left, for what was learnt of their bundles since the last call.
    for (const [name, servers] of [...this.#present, ...present]) {
      this.#stores.set(name, { name, ...bundledAccounts(servers, this.#stores.get(name)) });
    }
    this.#present = present;
    noteAbsent(this.#stores, new Set(present.keys()), now);
  }

  /** What the next process has to know. */
  get leafStores(): LeafStore[] {
    return [...this.#stores.values()].sort((a, b) => (a.name < b.name ? -1 : 1)).slice(0, MOST_LEAVES);
  }

  /** Whatever may hold streams of the account and does not answer, in words. */
  missingStorage(fleet: Fleet, account: string): string[] {
    const stores = [...this.#stores.values()].filter(
      ({ awaySince, accounts }) => awaySince && (accounts?.includes(account) ?? true),
    );
    const near = fleet.servers.filter((server) => !fleet.isFar(server));
    const gateways = near
      .flatMap(({ gateways }) => gateways)
      .filter((name) => !near.some(({ cluster }) => cluster === name));
    // JetStream counts its own members. Where none of them answers, only the routes tell that there may be some.
    const unseen = !near.some(({ jetStream }) => jetStream) && !hasAllRoutes(near);
    return [
      ...stores.map(({ name }) => name),
      ...new Set(gateways.map((name) => `cluster ${name}`)),
      ...(unseen || lacksJetStreamPeer(fleet, account) ? ['a server of the cluster'] : []),
    ];
  }

  /** Whether every server answers that may hold the account, or any account. */
  allPresent(fleet: Fleet, account = ''): boolean {
    const { servers, everyServer } = fleet;
    const expected = [...this.#named.values()].filter((server) => mayHold(server, account));
    const holders = fleet.holders(account);
    return (
      expected.every(({ name }) => servers.some((server) => server.name === name)) &&
      servers.filter(isUnnamed).length >= this.#mostUnnamed &&
      coversOwnPeers(holders, everyServer) &&
      hasAllRoutes(holders, everyServer) &&
      this.missingStorage(fleet, account).length === 0
    );
  }
}

/** Dates the absence of leaves, and forgets those that have been away for long. */
export function noteAbsent<T extends { awaySince?: string }>(
  leaves: Map<string, T>,
  present: Set<string>,
  now: number,
): void {
  for (const [name, leaf] of leaves) {
    if (present.has(name)) continue;
    const since = parseTime(leaf.awaySince);
    if (since === undefined) leaves.set(name, { ...leaf, awaySince: formatTime(Math.floor(now)) });
    else if (now - since > FORGET_AFTER_SECONDS) leaves.delete(name);
  }
}

/** Whether a JetStream cluster that may hold the account has more members than answer. Each domain has its own. */
export function lacksJetStreamPeer(fleet: Fleet, account: string): boolean {
  return fleet.holders(account).some(({ jetStream, domain }) => {
    const members = fleet.everyServer.filter((other) => other.domain === domain && other.jetStream?.clusterSize);
    return members.length < (jetStream?.clusterSize ?? 0);
  });
}

function hasAllRoutes(servers: readonly Server[], among = servers): boolean {
  return servers.every((server) => {
    const members = clusterOf(server, among);
    // A server may or may not list itself, but together the members name everybody.
    const routes = new Set(members.flatMap(({ routeUrls }) => routeUrls)).size;
    return members.length >= (routes > 0 ? Math.max(routes, 2) : 1);
  });
}

function isUnnamed({ id, name }: Server): boolean {
  return name === id;
}

/** By domain where there is one, so that a server can come back under another name. */
export function leafName(server: Server): string {
  if (server.domain) return `domain ${server.domain}`;
  return isUnnamed(server) ? 'server without a name' : `server ${server.name}`;
}

/** The list only grows: streams stay on a leaf's disk when their account leaves its bundle. */
function bundledAccounts(servers: Server[], before: LeafStore | undefined): Pick<LeafStore, 'accounts'> {
  if (!servers.every(({ bundle }) => bundle)) return {};
  const held = servers.flatMap(({ bundle }) => [...bundle!].flatMap(([account, has]) => (has ? account : [])));
  const accounts = [...new Set([...held, ...(before?.accounts ?? [])])].sort();
  return accounts.length > 0 && accounts.length <= MOST_BUNDLED_ACCOUNTS ? { accounts } : {};
}
