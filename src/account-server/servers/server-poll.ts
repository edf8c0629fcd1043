// Finds out which servers there are, and what kind each is.
import { readable } from '../../jwt/error.ts';
import { decodeUnverified } from '../../jwt/token.ts';
import type { NatsLink, Request } from '../../nats/link.ts';
import { Fleet, addressOf } from './fleet.ts';
import { COMPRESSED, parseReply } from './reply.ts';
import {
  type Server,
  type Varz,
  coversOwnPeers,
  describeServer,
  isNear,
  isOlderThan,
  sharesOperator,
} from './server.ts';

export const VARZ: Request = ['$SYS.REQ.SERVER.PING.VARZ', '', COMPRESSED];
/** Short at first: a server that is just leaving or joining is counted by its peers but does not answer. */
const ROUND_TIMEOUTS_MS = [300, 700, 3000];
const PROBE_TIMEOUT_MS = 10_000;
const MOST_SYSTEM_CONNECTIONS = 4096;

/** The servers that answer, sorted by name. Those in `known` keep their objects; `heardOf` are waited for. */
export async function pollServers(
  link: NatsLink,
  known: readonly Server[] = [],
  heardOf: ReadonlyMap<string, string | undefined> = new Map(),
): Promise<Fleet> {
  const found = await pingServers(link, known, heardOf);
  const servers = found.map((server) => {
    const before = known.find(({ id }) => id === server.id);
    if (!before) return server;
    // Its resolver cannot change while it runs. A reload can change its limits, and what a memory resolver holds.
    const { resolver, initialFiles, lameDuck } = before;
    const lasting = { resolver, initialFiles, lameDuck, jetStream: server.jetStream ?? before.jetStream };
    return Object.assign(before.configuredAt === server.configuredAt ? before : {}, server, lasting);
  });
  servers.sort((a, b) => (a.name < b.name ? -1 : a.name > b.name ? 1 : a.id < b.id ? -1 : 1));
  const home = servers.find(({ id }) => id === link.serverId);
  if (!home) throw new Error('NATS accepts the connection but no server answers');
  const hasFar = servers.some((server) => !isNear(server, home));
  const fresh = servers.filter(({ id }) => !known.some((server) => server.id === id));
  if (fresh.length > 0) await findResolvers(link, fresh, hasFar);
  const hubs = servers.filter((server) => hasFar && server.leafLinks > 0 && isNear(server, home));
  await Promise.all(hubs.map((hub) => findLeafUserPayload(link, hub)));
  return new Fleet(servers, home, link.maxPayload);
}

async function pingServers(
  link: NatsLink,
  known: readonly Server[],
  heardOf: ReadonlyMap<string, string | undefined>,
): Promise<Server[]> {
  const found = new Map<string, Server>();
  // By name, so that nobody waits for a server that has restarted. That may also be why the connection is new.
  const isAccountedFor = ({ name }: Server): boolean => {
    const count = (servers: Iterable<Server>): number => [...servers].filter((each) => each.name === name).length;
    return count(found.values()) >= count(known.filter(({ silent }) => !silent));
  };
  const awaited = known.some(({ id }) => id === link.serverId) ? known : [];
  for (const [round, timeout] of ROUND_TIMEOUTS_MS.entries()) {
    found.clear();
    const isComplete = (): boolean => {
      const home = found.get(link.serverId);
      const all = [...found.values()];
      const ours = all.filter((server) => home && sharesOperator(server, home));
      if (!home || !coversOwnPeers(ours, all)) return false;
      // Routes tell at once when a member of our own cluster is gone. Of other servers only silence does.
      const isRouted = (cluster: string | undefined): boolean => cluster !== undefined && cluster === home.cluster;
      return (
        awaited.every((server) => isRouted(server.cluster) || isAccountedFor(server)) &&
        [...heardOf].every(([id, cluster]) => found.has(id) || (round > 0 && isRouted(cluster)))
      );
    };
    // Only some leaf links are in the system account, so nothing says how many leaves will answer.
    const mayGrow = (): boolean => {
      const linksBefore = ({ id }: Server): number => known.find((server) => server.id === id)?.leafLinks ?? 0;
      return round === 0 && [...found.values()].some((server) => server.leafLinks > linksBefore(server));
    };
    const receive = (data: Buffer): boolean => {
      const reply = parseReply<Varz>(data);
      if (reply?.data) found.set(reply.server.id, describeServer(reply.server, reply.data));
      return !mayGrow() && isComplete();
    };
    await link.gather([VARZ], receive, timeout);
    if (isComplete()) break;
    // The long wait is for not dropping a server too soon. One that stays silent must not hold up every poll.
    if (round > 0 && awaited.length > 0 && awaited.every(isAccountedFor)) break;
  }
  return [...found.values()];
}

/**
 * Only resolvers with a directory answer the probe, and they do so before they answer the request after it.
 * The list of accounts could be too long for a leaf link. An empty update is refused in a few words, which each
 * server also logs.
 */
async function findResolvers(link: NatsLink, servers: Server[], hasFar: boolean): Promise<void> {
  const waiting = new Map(servers.map((server) => [server.id, server]));
  const receive = (data: Buffer, request: number): boolean => {
    const reply = parseReply<string[]>(data);
    const id = reply?.server.id ?? '';
    const server = waiting.get(id);
    if (server && request === 1) server.resolver = 'memory';
    else if (server && !hasFar && isOlderThan(server, '2.10')) server.initialFiles = new Set(reply?.data);
    else if (server && reply?.error?.description?.includes('cache')) server.resolver = 'cache';
    waiting.delete(id);
    return waiting.size === 0;
  };
  await link.gather([[hasFar ? '$SYS.REQ.CLAIMS.UPDATE' : '$SYS.REQ.CLAIMS.LIST'], VARZ], receive, PROBE_TIMEOUT_MS);
}

/** A hub holds a leaf to the `payload` limit of its user as well. */
async function findLeafUserPayload(link: NatsLink, hub: Server): Promise<void> {
  const receive = (data: Buffer): boolean => {
    const reply = parseReply<{ connections?: { kind?: string; jwt?: string }[] }>(data);
    if (reply?.server.id !== hub.id) return false;
    const leaves = reply.data?.connections?.filter(({ kind }) => kind === 'Leafnode') ?? [];
    const limits = leaves.map(({ jwt = '' }) => readable(() => decodeUnverified(jwt, 'user'))?.nats.payload ?? -1);
    hub.leafUserPayload = Math.min(...limits.filter((limit) => limit > 0));
    return true;
  };
  const body = JSON.stringify({ ...addressOf(hub), auth: true, limit: MOST_SYSTEM_CONNECTIONS });
  const request: Request = [`$SYS.REQ.ACCOUNT.${hub.systemAccount}.CONNZ`, body, COMPRESSED];
  await link.gather([request], receive, ROUND_TIMEOUTS_MS[1]!);
}
