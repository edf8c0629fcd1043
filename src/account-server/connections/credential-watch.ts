// Compares the credentials that clients connect with against the NatsUsers' records, and reports those that have none.
import type { CredentialInUse } from '../../api/account.ts';
import type { ObjectName } from '../../api/objects.ts';
import { type UserRecords, isOnRecord } from '../../issuance/revocation/in-use.ts';
import { describeJwt, ownerInTags } from '../../issuance/revocation/record.ts';
import { accountKeyOf } from '../../jwt/chain.ts';
import type { UserClaims } from '../../jwt/claims.ts';
import { readable } from '../../jwt/error.ts';
import { isPublicKey } from '../../jwt/keys.ts';
import { decode, decodeUnverified } from '../../jwt/token.ts';
import type { NatsLink } from '../../nats/link.ts';
import type { AccountServerOptions } from '../options.ts';
import { parseJson } from '../servers/reply.ts';
import { type ListedConnection, closeConnection, connectionsOf, findServers } from './connection-list.ts';
import { SideLink } from './side-link.ts';

export interface KnownUser extends UserRecords {
  /** Unix seconds. */
  createdAt: number;
}

export interface CredentialWatchOptions extends Pick<AccountServerOptions, 'connection' | 'guard' | 'log'> {
  /** From a cache. `unknown` where that namespace cannot be read. */
  findUser(name: ObjectName): Promise<KnownUser | 'absent' | 'unknown'>;
  /** The JWT is properly signed, and the cache has no record of it. */
  report(account: string, seen: CredentialInUse, user: 'other' | 'unknown'): void;
}

/** A server that was silent for this long may have admitted clients whose events we missed. */
const SILENCE_MS = 45_000;
/** In case a shorter break went unnoticed. */
const LIST_EVERY_MS = 3_600_000;

function describeCredential(claims: UserClaims, now: number): CredentialInUse | undefined {
  const owner = ownerInTags(claims.nats.tags);
  const { publicKey, issuer, iat, exp, claims: digest } = describeJwt(claims, undefined);
  return owner && { ...owner, publicKey, issuer, iat, exp, claims: digest, seenAt: Math.floor(now) };
}

export class CredentialWatch {
  readonly #options: CredentialWatchOptions;
  readonly #link: SideLink;

  constructor(options: CredentialWatchOptions) {
    const { connection, log } = options;
    this.#options = options;
    this.#link = new SideLink({
      connection,
      log,
      job: 'credential watch',
      onOpen: (link) => this.#watch(link),
      onDenied: (problem) => log.warn(`credentials that no NatsUser records go unnoticed, because ${problem}`),
    });
  }

  start(): void {
    this.#link.start();
  }

  stop(): Promise<void> {
    return this.#link.stop();
  }

  #watch(link: NatsLink): void {
    link.subscribe('$SYS.ACCOUNT.*.CONNECT', ({ data }) => {
      const client = parseJson<{ client?: { acc?: string; jwt?: string } }>(data)?.client;
      if (client?.jwt) void this.#check(client.acc, client.jwt);
    });
    this.#listWhenNeeded(link);
  }

  /** Clients that connected before we did are found in each server's list. */
  #listWhenNeeded(link: NatsLink): void {
    const servers = new Map<string, { heardAt: number; listedAt: number }>();
    let listing: Promise<unknown> = Promise.resolve();
    const list = (id?: string): void => {
      listing = listing
        .then(async () => {
          const found = await findServers(link);
          for (const each of id ? [id] : found.ids) {
            servers.set(each, { heardAt: Date.now(), listedAt: Date.now() });
            if (!found.ids.includes(each)) continue;
            for await (const client of connectionsOf(link, each, found.pageSize))
              await this.#checkListed(link, each, client);
          }
        })
        .catch((error: Error) => {
          this.#options.log.debug(`cannot list connections: ${error.message}`);
          return link.close();
        });
    };
    link.subscribe('$SYS.SERVER.*.STATSZ', ({ subject }) => {
      const [id = '', now] = [subject.split('.')[2], Date.now()];
      for (const [other, { heardAt }] of servers) if (now - heardAt > SILENCE_MS) servers.delete(other);
      const listedAt = servers.get(id)?.listedAt ?? 0;
      const due = now - listedAt > LIST_EVERY_MS;
      servers.set(id, { heardAt: now, listedAt: due ? now : listedAt });
      if (due) list(id);
    });
    list();
  }

  async #check(account: string | undefined, jwt: string): Promise<void> {
    const claims = readable(() => decodeUnverified(jwt, 'user'));
    // After an auth callout the JWT is the sentinel's, and the account another.
    const seen = claims && accountKeyOf(claims) === account ? describeCredential(claims, Date.now() / 1000) : undefined;
    if (!account || !seen) return;
    const user = await this.#options.findUser(seen);
    if (typeof user === 'object' && isOnRecord(user, account, seen)) return;
    // A leaf server in the system account could publish any event.
    if (readable(() => decode(jwt, 'user'))) this.#options.report(account, seen, user === 'unknown' ? user : 'other');
  }

  /**
   * A server's list hides a bearer JWT, and its event for a new connection does not. So where such a connection cannot
   * be its NatsUser's, it is closed without an error, and judged when the client connects again.
   */
  async #checkListed(link: NatsLink, server: string, client: ListedConnection): Promise<void> {
    if (client.jwt) return this.#check(client.account, client.jwt);
    const owner = ownerInTags(client.tags);
    const user = owner && (await this.#options.findUser(owner));
    if (!user || user === 'unknown') return;
    if (user !== 'absent' && user.createdAt <= Date.parse(client.start) / 1000) {
      // A client that gives a user name, as MQTT clients do, is listed under that.
      const key = client.authorized_user ?? '';
      if (!isPublicKey(key, 'user') || [user.credential, ...user.pending].some((each) => each?.publicKey === key))
        return;
    }
    this.#options.guard?.();
    await closeConnection(link, server, client.cid);
  }
}
