// Compares the credentials that clients connect with against the NatsUsers' records, and reports those that have none.
// It has a connection of its own, so that credentials which lack its subjects do not stop the delivery of accounts.
import type { CredentialInUse } from '../../api/account.ts';
import type { ObjectName } from '../../api/objects.ts';
import { ACCOUNT_SERVER_INBOX } from '../../api/system-user.ts';
import { type UserRecords, isOnRecord } from '../../issuance/revocation/in-use.ts';
import { describeJwt, ownerInTags } from '../../issuance/revocation/record.ts';
import { accountKeyOf } from '../../jwt/chain.ts';
import type { UserClaims } from '../../jwt/claims.ts';
import { readable } from '../../jwt/error.ts';
import { isPublicKey } from '../../jwt/keys.ts';
import { decode, decodeUnverified } from '../../jwt/token.ts';
import { sleep } from '../../kube/sleep.ts';
import { NatsLink } from '../../nats/link.ts';
import type { AccountServerOptions } from '../options.ts';
import { type ListedConnection, closeConnection, connectionsOf, findServers, parseJson } from './connection-list.ts';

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

const RETRY_MS = 1000;
/** Credentials that lack a subject are tried again when they have changed, or after this long. */
const DENIED_RETRY_MS = 600_000;
/** A server that was silent for this long may have admitted clients whose events we missed. */
const SILENCE_MS = 45_000;
/** In case a shorter break went unnoticed. */
const LIST_EVERY_MS = 3_600_000;

export function describeCredential(claims: UserClaims, now: number): CredentialInUse | undefined {
  const owner = ownerInTags(claims.nats.tags);
  const { publicKey, issuer, iat, exp, claims: digest } = describeJwt(claims, undefined);
  return owner && { ...owner, publicKey, issuer, iat, exp, claims: digest, seenAt: Math.floor(now) };
}

export class CredentialWatch {
  readonly #options: CredentialWatchOptions;
  readonly #stopper = new AbortController();
  #link: NatsLink | undefined;
  #denied: { creds: string; at: number } | undefined;

  constructor(options: CredentialWatchOptions) {
    this.#options = options;
  }

  start(): void {
    void this.#run();
  }

  async stop(): Promise<void> {
    this.#stopper.abort();
    await this.#link?.close();
  }

  async #run(): Promise<void> {
    const { signal } = this.#stopper;
    while (!signal.aborted) {
      try {
        await this.#watch();
      } catch (error) {
        // The connection that delivers accounts fails in the same way, and says so.
        this.#options.log.debug(`cannot watch connections: ${(error as Error).message}`);
      }
      await sleep(RETRY_MS, signal);
    }
  }

  /** Resolves when the connection has ended. */
  async #watch(): Promise<void> {
    const { connection, log } = this.#options;
    const creds = connection.creds();
    if (!creds || (creds === this.#denied?.creds && Date.now() - this.#denied.at < DENIED_RETRY_MS)) return;
    const link: NatsLink = await NatsLink.open({
      urls: connection.urls,
      creds,
      tls: typeof connection.tls === 'function' ? connection.tls() : connection.tls,
      name: 'nats-jwt-operator credential watch',
      inboxPrefix: ACCOUNT_SERVER_INBOX,
      onDenied: (_operation, subject) => {
        if (this.#denied?.creds !== creds) {
          log.warn(
            `credentials that no NatsUser records go unnoticed, because the NATS user may not use ${subject}; use the current user.creds from the Secret <operator>-jwt`,
          );
        }
        this.#denied = { creds, at: Date.now() };
        void link.close();
      },
    });
    this.#link = link;
    if (this.#stopper.signal.aborted) return link.close();
    link.subscribe('$SYS.ACCOUNT.*.CONNECT', ({ data }) => {
      const client = parseJson<{ client?: { acc?: string; jwt?: string } }>(data)?.client;
      if (client?.jwt) void this.#check(client.acc, client.jwt);
    });
    this.#listWhenNeeded(link);
    await link.closed;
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
