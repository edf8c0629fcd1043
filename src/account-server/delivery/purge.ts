// Erases a deleted account's streams, in each JetStream domain, and keeps track of where that has been seen to work.
import { listNames } from '../../issuance/verdict.ts';
import { quote } from '../../jwt/problem.ts';
import { NoResponders } from '../../nats/link.ts';
import type { Fleet } from '../servers/fleet.ts';
import type { Reply } from '../servers/reply.ts';
import { REPLY_TIMEOUT_MS, type Resolvers } from '../servers/resolvers.ts';
import { type Server, isOlderThan } from '../servers/server.ts';
import { listStreams, namesIn } from './streams.ts';

const BY_HAND = 'run `nats server account purge` on a connection to that server';

/** The subject on which a purge reaches a server. A leaf link carries no JetStream request between domains. */
export function purgeSubject(fleet: Fleet, server: Server, account: string): string | undefined {
  const isLocal = fleet.servers.some((near) => !fleet.isFar(near) && near.jetStream && near.domain === server.domain);
  if (isLocal) return `$JS.API.ACCOUNT.PURGE.${account}`;
  // Earlier releases do not map the domain's prefix in the system account.
  if (!server.domain || isOlderThan(server, '2.15')) return undefined;
  return `$JS.${server.domain}.API.ACCOUNT.PURGE.${account}`;
}

export class Purge {
  /** What is left on the servers that answer, and why. */
  left: string[] = [];
  readonly #account: string;
  /** Servers on which there is nothing more to do. */
  #settled = new WeakSet<Server>();
  /** By server name. A lock-out without JetStream hides them. */
  readonly #lastSeen = new Map<string, string[]>();

  constructor(account: string) {
    this.#account = account;
  }

  pending(fleet: Fleet): Server[] {
    return fleet.holders(this.#account).filter((server) => server.jetStream && !this.#settled.has(server));
  }

  /** Clients were admitted again, and may have made streams. */
  startOver(): void {
    this.#settled = new WeakSet();
  }

  /** Whether a server that has not been purged shows streams. */
  async seesStreams(resolvers: Resolvers): Promise<boolean> {
    const listings = await listStreams(resolvers, this.#account, this.pending(resolvers.fleet));
    for (const [{ name }, listing] of listings) if (Array.isArray(listing)) this.#lastSeen.set(name, namesIn(listing));
    return [...listings.values()].some((listing) => namesIn(listing).length > 0);
  }

  /** Resolves to the servers that have taken the request on and now show no stream. */
  async run(resolvers: Resolvers): Promise<Server[]> {
    const { fleet } = resolvers;
    const servers = this.pending(fleet);
    const subjects = servers.map((server) => purgeSubject(fleet, server, this.#account));
    const requests = new Map([...new Set(subjects)].map((subject) => [subject, request(resolvers, subject)]));
    const failures = await Promise.all(subjects.map((subject) => requests.get(subject)!));
    const listings = await listStreams(resolvers, this.#account, servers);
    this.left = [];
    return servers.filter((server, index) => {
      const [listing, failure] = [listings.get(server), failures[index]];
      if (Array.isArray(listing)) this.#lastSeen.set(server.name, namesIn(listing));
      else if (!failure) this.#lastSeen.delete(server.name);
      const names = this.#lastSeen.get(server.name) ?? [];
      // Where no request can go, only streams that were seen are a reason to go on.
      const isSure =
        Array.isArray(listing) || listing === 'unloaded' || !failure || (listing === 'off' && !subjects[index]);
      if (names.length === 0 && isSure && listing !== 'unknown') {
        this.#settled.add(server);
        return !failure;
      }
      const what = names.length > 0 ? listNames(names.map(quote)) : 'any streams';
      this.left.push(`${what} on ${server.name} (${failure ?? 'not yet seen to be erased'})`);
      return false;
    });
  }
}

/** Why JetStream has not taken the request on, if it has not. */
async function request(resolvers: Resolvers, subject: string | undefined): Promise<string | undefined> {
  if (!subject) return `a purge crosses a leaf link only to a domain on NATS 2.15 or later; ${BY_HAND}`;
  if (!resolvers.link.mayPublish(subject)) return 'waiting for credentials that may purge another domain';
  resolvers.hooks.guard?.();
  resolvers.checkCurrent();
  let failure: string | undefined = 'JetStream does not answer';
  const receive = (data: Buffer): boolean => {
    const { initiated, error } = JSON.parse(data.toString()) as { initiated?: boolean } & Reply<never>;
    failure = initiated ? undefined : (error?.description ?? 'JetStream refused');
    return true;
  };
  try {
    await resolvers.link.gather([[subject]], receive, REPLY_TIMEOUT_MS);
  } catch (error) {
    if (!(error instanceof NoResponders)) throw error;
  }
  return failure;
}
