// The servers that answered one poll: which of them count, and what may be sent to them and asked of them.
//
// A far server is one across a leaf link. Unlike a route or a gateway, such a link is cut by the first message that
// exceeds the `max_payload` of its receiving end.
import type { ServerReport } from '../../api/operator.ts';
import { type Server, clusterOf, isNear, isOlderThan, mayHold, sharesOperator } from './server.ts';

/** Narrows a monitoring request. A server that does not match stays silent. */
export interface Filter {
  server_name?: string;
  cluster?: string;
  domain?: string;
  exact_match?: true;
}

export class Fleet {
  /** The server that we are connected to. */
  readonly home: Server;
  /** With those that only share the system account, such as a leaf with accounts of its own. */
  readonly everyServer: readonly Server[];
  /** Those that run our operator. */
  readonly servers: readonly Server[];
  /** The identity of the operator of the server that we are connected to. */
  readonly operatorKey: string | undefined;
  /** Those that can be asked which JWT is in effect. That reply has no bound, so it must not cross a leaf link. */
  readonly inspected: ReadonlySet<Server>;
  /** Between them, these reach the inspected servers and no far one. */
  readonly inspections: readonly Filter[];
  /** The longest JWT that can be pushed to the resolvers that have a directory, and to every kind of resolver. */
  readonly pushLimit: { directories: number; all: number };
  /** The longest reply that a far server can send us. */
  readonly replyLimit: number;
  readonly #far: ReadonlySet<Server>;

  /** `clientLimit` is the longest message that our connection may send. */
  constructor(everyServer: readonly Server[], home: Server, clientLimit: number) {
    this.home = home;
    this.everyServer = everyServer;
    this.servers = everyServer.filter((server) => sharesOperator(server, home));
    [this.operatorKey] = home.operators.keys();
    const far = everyServer.filter((server) => !isNear(server, home));
    this.#far = new Set(far);
    const ourFar = this.servers.filter((server) => this.isFar(server));
    for (const server of this.servers) {
      const isLeaf = clusterOf(server, this.servers).some((member) => member.isLeaf);
      // A leaf of somebody else's hub is all that our operator has, and is meant to hold every account.
      const hasOurHub = (): boolean => this.servers.some((other) => other.acceptsLeaves && !isNear(other, server));
      if (isLeaf && server.resolver === 'memory' && hasOurHub()) server.bundle ??= new Map();
    }

    const near = this.servers.filter((server) => !this.isFar(server));
    this.inspected = new Set(near.filter((server) => filterFor(server, ourFar)));
    // A leaf may link at any moment, and a request to everybody would reach it before we know of it.
    const mayHaveLeaves = far.length > 0 || near.some(({ acceptsLeaves, isLeaf }) => acceptsLeaves || isLeaf);
    this.inspections = mayHaveLeaves ? filtersFor([...this.inspected], ourFar) : [{}];

    // The servers do not say which leaf hangs on which, so every one of them may be on the way.
    const linked = far.length > 0 ? everyServer.filter((server) => this.isFar(server) || server.leafLinks > 0) : [];
    const acrossLinks = Math.min(clientLimit, ...linked.map(({ maxPayload }) => maxPayload));
    this.replyLimit = Math.min(acrossLinks, ...near.map(({ leafUserPayload }) => leafUserPayload ?? Infinity));
    // A far directory sends the JWT back at each lookup.
    const directories = far.some(hasDirectory) ? this.replyLimit : clientLimit;
    const all = Math.min(directories, acrossLinks);
    this.pushLimit = { directories: this.servers.some(hasDirectory) ? directories : all, all };
  }

  equals(other: Fleet): boolean {
    const facts = ({ pushLimit, replyLimit, inspections }: Fleet): string =>
      JSON.stringify([pushLimit, replyLimit, inspections]);
    return (
      this.everyServer.length === other.everyServer.length &&
      this.everyServer.every((server) => other.everyServer.includes(server)) &&
      facts(this) === facts(other)
    );
  }

  isFar(server: Server): boolean {
    return this.#far.has(server);
  }

  /** The servers that count for an account: all of ours, but a leaf with a bundle only if that may have it. */
  holders(account: string): Server[] {
    return this.servers.filter((server) => mayHold(server, account));
  }

  trusting(issuer: string): Server[] {
    return this.servers.filter(({ trustedKeys }) => trustedKeys.includes(issuer));
  }

  pushLimitOf(server: Server): number {
    return hasDirectory(server) ? this.pushLimit.directories : this.pushLimit.all;
  }

  /** Its `max_payload`, or a lower limit on the way to it. */
  payloadLimitOf(server: Server): number {
    // The home server's limit counts only for itself, or this would vary with the server that we connect to.
    const onTheWay = this.pushLimitOf(server) < this.home.maxPayload ? this.pushLimitOf(server) : Infinity;
    return Math.min(server.maxPayload, onTheWay);
  }

  /** Whether nobody but one server and the account servers can answer a lookup. */
  get isLoneServer(): boolean {
    const { peers, routeUrls, gateways } = this.home;
    return this.everyServer.length === 1 && peers + routeUrls.length + gateways.length === 0;
  }

  report(): ServerReport[] {
    return this.servers.map((server) => {
      const { name, version, operators, trustedKeys, maxControlLine, domain } = server;
      const maxPayload = this.payloadLimitOf(server);
      const [operatorJwtId = ''] = [...operators].flatMap(([key, id]) => (this.home.operators.has(key) ? id : []));
      return { name, version, operatorJwtId, trustedKeys, maxPayload, maxControlLine, ...(domain && { domain }) };
    });
  }
}

function hasDirectory({ resolver }: Server): boolean {
  return resolver !== 'memory';
}

/** Before NATS 2.12, a name in a filter also matches every name that contains it. */
function passes(server: Server, { server_name, cluster, domain }: Filter): boolean {
  const fits = (own: string, wanted: string | undefined): boolean =>
    wanted === undefined || (isOlderThan(server, '2.12') ? own.includes(wanted) : own === wanted);
  return fits(server.name, server_name) && fits(server.cluster ?? '', cluster) && (!domain || server.domain === domain);
}

export function addressOf({ name, cluster, domain }: Server): Filter {
  return { server_name: name, cluster, domain, exact_match: true };
}

/** Reaches this server and none of those to avoid. Undefined where their names are too much alike. */
export function filterFor(server: Server, avoid: readonly Server[]): Filter | undefined {
  const filter = addressOf(server);
  return avoid.some((other) => passes(other, filter)) ? undefined : filter;
}

/** One for each cluster where that will do, else one for each server. */
function filtersFor(servers: readonly Server[], avoid: readonly Server[]): Filter[] {
  const filters = servers.map((server) => {
    const wide: Filter = { cluster: server.cluster, exact_match: true };
    return server.cluster && !avoid.some((other) => passes(other, wide)) ? wide : addressOf(server);
  });
  return [...new Map(filters.map((filter) => [JSON.stringify(filter), filter])).values()];
}
