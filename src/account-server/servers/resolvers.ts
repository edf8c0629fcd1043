// The requests that read and change the JWTs of one fixed set of servers.
import { Interrupted, type NatsLink, NoResponders, type Request } from '../../nats/link.ts';
import type { AccountServerOptions } from '../options.ts';
import { type Fleet, addressOf } from './fleet.ts';
import { type Reply, parseReply } from './reply.ts';
import type { Server, Sizes } from './server.ts';

export const REPLY_TIMEOUT_MS = 2000;
/** Loading an account can include a lookup. */
const LOAD_TIMEOUT_MS = 10_000;
/** A reply this late suggests that a server has gone. */
const SUSPICION_MS = 250;
/** Past the last connection, so that the reply lists none. */
const NO_CONNECTIONS = { limit: 1, offset: 2 ** 30 };

export interface Loaded {
  jwt: string;
  expired: boolean;
  /** The server could not apply an import or the JetStream limits. */
  incomplete?: boolean;
  clients?: number;
}

/** An account's JetStream on one server: the flat limits in force (0 if they are tiered), or why there are none. */
export type Storage = Sizes | 'unloaded' | 'off';

/** What the servers hold for one account. */
export interface Holdings {
  /** When we asked, by `performance.now()`. */
  askedAt: number;
  /** One JWT from each full resolver that has a file. The replies do not say whose. */
  stored: string[];
  /** For each inspected server that answered: the JWT in effect, or undefined if the account is not loaded. */
  live: Map<Server, Loaded | undefined>;
  /** For each other server that answered, and for those with JetStream if that was asked for. */
  storage: Map<Server, Storage>;
}

/** For each server that answered: why it refused, or undefined if it agreed. */
export type Answers = Map<Server, string | undefined>;

export interface ResolverHooks extends Pick<AccountServerOptions, 'guard' | 'metrics'> {
  /** The set of servers seems to have changed. */
  suspect(stranger?: Reply<unknown>['server']): void;
}

interface Info {
  jwt?: string;
  expired?: boolean;
  complete?: boolean;
  client_connections?: number;
}

interface Jsz {
  reserved_storage?: number;
  reserved_memory?: number;
}

export class Resolvers {
  readonly link: NatsLink;
  readonly fleet: Fleet;
  readonly hooks: ResolverHooks;
  #retired = false;

  constructor(link: NatsLink, fleet: Fleet, hooks: ResolverHooks) {
    this.link = link;
    this.fleet = fleet;
    this.hooks = hooks;
  }

  get retired(): boolean {
    return this.#retired || this.link.isClosed;
  }

  /** The set of servers has changed: whatever was being worked out for this one ends with `Interrupted`. */
  retire(): void {
    this.#retired = true;
    this.link.interrupt();
  }

  async look(account: string, withJetStream = false): Promise<Holdings> {
    const askedAt = performance.now();
    const { inspected, inspections } = this.fleet;
    const holders = this.fleet.holders(account);
    const prefix = `$SYS.REQ.ACCOUNT.${account}`;
    const stored: string[] = [];
    const noteFile = (data: Buffer): boolean => {
      if (data.length > 0) stored.push(data.toString().trim());
      return false;
    };
    const files = new AbortController();
    this.checkCurrent();
    // Not every server answers a lookup, but those that do, do it before they answer the requests after it.
    this.link.gather([[`${prefix}.CLAIMS.LOOKUP`]], noteFile, 2 * REPLY_TIMEOUT_MS, files.signal).catch(() => {});
    const [infos, details] = await Promise.all([
      this.ask<Info>(
        inspections.map((filter) => [`${prefix}.INFO`, JSON.stringify(filter)]),
        holders.filter((server) => inspected.has(server)),
      ),
      this.ask<Jsz>(
        [[`${prefix}.JSZ`]],
        holders.filter((server) => !inspected.has(server) || (withJetStream && server.jetStream)),
      ),
    ]).finally(() => files.abort('answered'));
    const live = new Map([...infos].map(([server, { data }]) => [server, data ? toLoaded(data) : undefined]));
    return {
      askedAt,
      stored,
      live,
      storage: new Map([...details].map(([server, reply]) => [server, toStorage(reply)])),
    };
  }

  /**
   * A resolver ignores the bytes that it believes it has, even if the file is gone or the account was disabled.
   * `force` gets past that by first sending the same JWT with a line break, which decodes to the same claims.
   * `skipped` are the servers that dropped the JWT because they have not loaded the account.
   */
  async push(account: string, jwt: string, force: boolean): Promise<{ answers: Answers; skipped: Server[] }> {
    this.hooks.guard?.();
    const { pushLimit } = this.fleet;
    // Only resolvers with a directory subscribe to the general subject, so it stays off the other leaves' links.
    const toAll = jwt.length <= pushLimit.all;
    const subject = toAll ? `$SYS.REQ.ACCOUNT.${account}.CLAIMS.UPDATE` : '$SYS.REQ.CLAIMS.UPDATE';
    const limit = toAll ? pushLimit.all : pushLimit.directories;
    if (force && jwt.length < limit && !this.retired) this.link.publish(subject, `${jwt}\n`);
    const from = this.fleet.holders(account).filter((server) => jwt.length <= this.fleet.pushLimitOf(server));
    const replies = await this.ask<{ message?: string }>([[subject, jwt]], from);
    for (const [server, { data, error }] of replies) {
      if (/^jwt updated? cache/.test(data?.message ?? error?.description ?? '')) server.resolver = 'cache';
    }
    const answers = toAnswers(replies);
    const refused = [...answers.values()].some(Boolean);
    this.hooks.metrics?.pushed?.(refused ? 'refused' : answers.size < from.length ? 'timeout' : 'acknowledged');
    return { answers, skipped: from.filter((server) => replies.get(server)?.data?.message?.endsWith('skipped')) };
  }

  /** Makes servers load an account, as its first client would. Resolves to those that have tried. */
  async load(account: string, servers: readonly Server[]): Promise<Server[]> {
    const requests = servers.map((server): Request => [
      `$SYS.REQ.ACCOUNT.${account}.CONNZ`,
      JSON.stringify({ ...NO_CONNECTIONS, ...addressOf(server) }),
    ]);
    const looksUp = servers.some(({ resolver }) => resolver !== 'memory');
    return [...(await this.ask(requests, servers, looksUp ? LOAD_TIMEOUT_MS : REPLY_TIMEOUT_MS)).keys()];
  }

  /** Sends a signed delete request to the resolvers that have a directory. */
  async delete(request: string): Promise<Answers> {
    this.hooks.guard?.();
    const from = this.fleet.servers.filter(({ resolver }) => resolver !== 'memory');
    return toAnswers(await this.ask([['$SYS.REQ.CLAIMS.DELETE', request]], from));
  }

  checkCurrent(): void {
    if (this.retired) throw new Interrupted('the set of servers has changed');
  }

  /** The replies of the servers in `from`, as far as they come in time. */
  async ask<Data>(
    requests: Request[],
    from: readonly Server[],
    timeoutMs = REPLY_TIMEOUT_MS,
  ): Promise<Map<Server, Reply<Data>>> {
    const replies = new Map<Server, Reply<Data>>();
    if (from.length === 0) return replies;
    this.checkCurrent();
    const receive = (data: Buffer): boolean => {
      const reply = parseReply<Data>(data);
      if (!reply) return false;
      const server = this.fleet.everyServer.find(({ id }) => id === reply.server.id);
      if (!server) this.hooks.suspect(reply.server);
      else if (from.includes(server)) replies.set(server, reply);
      return replies.size === from.length;
    };
    const suspicion = setTimeout(() => this.hooks.suspect(), SUSPICION_MS);
    try {
      await this.link.gather(requests, receive, timeoutMs);
    } catch (error) {
      if (!(error instanceof NoResponders)) throw error;
      this.hooks.suspect();
    } finally {
      clearTimeout(suspicion);
    }
    this.checkCurrent();
    return replies;
  }
}

function toLoaded({ jwt = '', expired = false, complete, client_connections }: Info): Loaded {
  return { jwt: jwt.trim(), expired, incomplete: complete === false, clients: client_connections };
}

export function isUnloaded({ error }: Reply<unknown>): boolean {
  return error?.description?.includes('not found') ?? false;
}

function toStorage(reply: Reply<Jsz>): Storage {
  if (!reply.data) return isUnloaded(reply) ? 'unloaded' : 'off';
  // The server writes -1 as an unsigned number.
  const signed = (limit = 0): number => (limit >= 2 ** 63 ? -1 : limit);
  return { disk: signed(reply.data.reserved_storage), memory: signed(reply.data.reserved_memory) };
}

function toAnswers(replies: Map<Server, Reply<unknown>>): Answers {
  return new Map([...replies].map(([server, { error }]) => [server, error && (error.description ?? 'no reason')]));
}
