// The clients that are connected, from each server's list and its events for new connections. Closed ones stay until
// the server is listed again, which spares us an event for each. Closing one again does no harm: no cid is used twice.
import * as z from 'zod';
import { loginExpiryIn } from '../../api/login.ts';
import { intern } from '../../common/intern.ts';
import { keyOf } from '../../common/object-key.ts';
import { ownerInTags } from '../../issuance/revocation/record.ts';
import { accountKeyOf } from '../../jwt/chain.ts';
import { readable } from '../../jwt/error.ts';
import { isPublicKey } from '../../jwt/keys.ts';
import { decodeUnverified } from '../../jwt/token.ts';
import type { NatsLink } from '../../nats/link.ts';
import type { Log } from '../options.ts';
import { parseJson } from '../servers/reply.ts';
import { SESSION_NAME } from '../servers/session.ts';
import { type ListedConnection, connectionsOf, findServers } from './connection-list.ts';
import type { Ending, OpenConnection } from './move-time.ts';

export interface TrackedConnection extends OpenConnection {
  /** The server's `listing` when the connection was last seen. If a new list leaves this behind, it has closed. */
  listing: number;
  planned: boolean;
  ending: Ending | undefined;
  moveAt: number | undefined;
}

interface TrackedServer {
  /** By cid. */
  connections: Map<number, TrackedConnection>;
  heardAt: number;
  /** Counts its lists. */
  listing: number;
  /** How many more events it takes until closed connections are worth a new list. */
  eventsLeft: number;
  /** Attempts to list it that have failed in a row. A server that does not use JWTs fails each. */
  failures: number;
  retryAt: number;
}

const text = z.string().optional();
const connectEvent = z.object({
  timestamp: z.string(),
  // It becomes part of a subject.
  server: z.object({ id: z.string().regex(/^\w+$/) }),
  client: z.object({
    id: z.int(),
    start: z.string(),
    acc: text,
    user: text,
    kind: text,
    name: text,
    jwt: text,
    issuer_key: text,
    tags: z.array(z.string()).optional(),
  }),
});

/** Bounds our memory. */
export const MOST_TRACKED = 50_000;
const FEWEST_EVENTS_BETWEEN_LISTS = 1000;
/** A server that was silent for this many seconds is gone, or has admitted clients whose events we missed. */
const SILENCE = 45;
const LONGEST_RETRY = 3600;

const seconds = (): number => Date.now() / 1000;
const needsListing = ({ eventsLeft, retryAt }: TrackedServer): boolean => eventsLeft <= 0 && retryAt <= seconds();

/** Many connections have the same keys and names, so this saves a good part of their memory. */
const shared = (text: string | undefined): string | undefined => text && intern(text);

/**
 * Undefined for those that are never moved. A leaf reconnects whatever the error, and its link carries many clients.
 * An account server changes its credentials by itself, and may be delivering a revocation.
 */
function describeConnection(listed: ListedConnection, now: number): OpenConnection | undefined {
  const { account, jwt, kind, name, authorized_user: user = '' } = listed;
  if (!account || !isPublicKey(account, 'account') || kind === 'Leafnode' || name === SESSION_NAME) return undefined;
  const presented = jwt ? readable(() => decodeUnverified(jwt, 'user')) : undefined;
  // After an auth callout the JWT, if any is shown, is the sentinel's.
  const claims = presented && accountKeyOf(presented) === account ? presented : undefined;
  const tags = claims?.nats.tags ?? listed.tags;
  const [owner, loginExpiry] = [ownerInTags(tags), loginExpiryIn(tags)];
  return {
    account: intern(account),
    issuer: shared(claims?.iss ?? listed.issuer_key),
    owner: shared(owner && keyOf(owner)),
    // A client that gives a user name, as MQTT clients do, is listed under that.
    publicKey: shared(claims?.sub ?? (isPublicKey(user, 'user') ? user : undefined)),
    iat: claims?.iat,
    exp: claims?.exp ?? loginExpiry,
    isLogin: loginExpiry !== undefined,
    connectedAt: Date.parse(listed.start) / 1000,
    noticedAt: now,
  };
}

export class OpenConnections {
  /** By server ID. */
  readonly servers = new Map<string, TrackedServer>();
  /** How many connections have been added so far, by which a caller can tell whether there are new ones. */
  added = 0;
  readonly #link: NatsLink;
  readonly #log: Log;
  #isListing = false;
  #saidFull = false;

  /** Follows the servers until the link ends. */
  constructor(link: NatsLink, log: Log) {
    this.#link = link;
    this.#log = log;
    link.subscribe('$SYS.ACCOUNT.*.CONNECT', ({ data }) => this.#connected(data));
    link.subscribe('$SYS.SERVER.*.STATSZ', ({ subject }) => this.#heartbeat(subject.split('.')[2] ?? ''));
    void this.#listServers();
  }

  #server(id: string): TrackedServer {
    const known = this.servers.get(id);
    if (known) return known;
    const server = { connections: new Map(), heardAt: seconds(), listing: 0, eventsLeft: 0, failures: 0, retryAt: 0 };
    this.servers.set(id, server);
    return server;
  }

  #connected(data: Buffer): void {
    const event = connectEvent.safeParse(parseJson(data)).data;
    if (!event) return;
    const { id: cid, acc: account, user, ...rest } = event.client;
    const now = seconds();
    const connection = describeConnection({ ...rest, cid, account, authorized_user: user }, now);
    if (!connection) return;
    // By our clock. If the server's is behind, a client that we have just moved would look as if it were still due.
    const age = Date.parse(event.timestamp) / 1000 - connection.connectedAt;
    const server = this.#server(event.server.id);
    server.eventsLeft--;
    this.#track(server, cid, { ...connection, connectedAt: now - age });
  }

  #heartbeat(id: string): void {
    const now = seconds();
    for (const [other, { heardAt }] of this.servers) if (now - heardAt > SILENCE) this.servers.delete(other);
    const server = this.#server(id);
    server.heardAt = now;
    if (needsListing(server) && !this.#isListing) void this.#listServers();
  }

  async #listServers(): Promise<void> {
    this.#isListing = true;
    const { ids, pageSize } = await findServers(this.#link).catch(() => ({ ids: [] as string[], pageSize: 0 }));
    for (const id of ids) this.#server(id);
    for (const [id, server] of [...this.servers].filter(([, each]) => needsListing(each))) {
      try {
        if (!ids.includes(id)) throw new Error('it did not answer, or does not use JWTs');
        await this.#list(id, server, pageSize);
        server.failures = 0;
      } catch (error) {
        this.#log.debug({ server: id }, `cannot list connections: ${(error as Error).message}`);
        server.retryAt = seconds() + Math.min(2 ** server.failures++, LONGEST_RETRY);
      }
    }
    this.#isListing = false;
  }

  async #list(id: string, server: TrackedServer, pageSize: number): Promise<void> {
    const { connections } = server;
    const listing = ++server.listing;
    for await (const listed of connectionsOf(this.#link, id, pageSize)) {
      // An event has told us more than a list does.
      const known = connections.get(listed.cid);
      if (known) known.listing = listing;
      else this.#track(server, listed.cid, describeConnection(listed, seconds()));
    }
    for (const [cid, connection] of connections) if (connection.listing !== listing) connections.delete(cid);
    server.eventsLeft = Math.max(FEWEST_EVENTS_BETWEEN_LISTS, connections.size / 2);
  }

  #track({ connections, listing }: TrackedServer, cid: number, connection: OpenConnection | undefined): void {
    if (!connection) return;
    const count = [...this.servers.values()].reduce((sum, server) => sum + server.connections.size, 0);
    if (count < MOST_TRACKED || connections.has(cid)) {
      connections.set(cid, { listing, planned: false, ending: undefined, moveAt: undefined, ...connection });
      this.added++;
    } else if (!this.#saidFull) {
      this.#saidFull = true;
      this.#log.warn(`only ${MOST_TRACKED} connections are followed, so further ones are not moved to a new JWT`);
    }
  }
}
