// The requests that read and change what one fixed set of servers holds.
import { Interrupted, NoResponders, type NatsLink } from '../nats.ts';
import type { AccountServerOptions } from './options.ts';
import { parseReply, type Reply, type Server } from './survey.ts';

export const REPLY_TIMEOUT_MS = 2000;
/** Loading an account can include a lookup, and a purge removes files. */
const LONG_TIMEOUT_MS = 10_000;
/** A reply this late suggests that a server has gone. */
const SUSPICION_MS = 250;

/** What the servers hold for one account. */
export interface Holdings {
  /** When we asked, by `performance.now()`. */
  askedAt: number;
  /** One JWT from each full resolver that has a file. The replies do not say whose. */
  stored: string[];
  /** For each server that answered: the JWT in effect, or undefined if the account is not loaded. */
  live: Map<Server, { jwt: string; expired: boolean } | undefined>;
}

/** For each server that answered: why it refused, or undefined if it agreed. */
export type Answers = Map<Server, string | undefined>;

export interface ResolverHooks extends Pick<AccountServerOptions, 'guard' | 'metrics'> {
  /** The set of servers seems to have changed. */
  suspect(stranger?: Reply<unknown>['server']): void;
}

export class Resolvers {
  readonly link: NatsLink;
  readonly servers: readonly Server[];
  /** The identity of the operator of the server that we are connected to. */
  readonly operatorKey: string | undefined;
  readonly #hooks: ResolverHooks;
  #retired = false;

  constructor(link: NatsLink, servers: readonly Server[], hooks: ResolverHooks) {
    this.link = link;
    this.servers = servers;
    this.operatorKey = (servers.find(({ id }) => id === link.serverId) ?? servers[0])?.operators[0];
    this.#hooks = hooks;
  }

  get retired(): boolean {
    return this.#retired || this.link.isClosed;
  }

  /** The set of servers has changed: whatever was being worked out for this one ends with `Interrupted`. */
  retire(): void {
    this.#retired = true;
    this.link.interrupt();
  }

  trusting(issuer: string): Server[] {
    return this.servers.filter(({ trustedKeys }) => trustedKeys.includes(issuer));
  }

  async look(account: string): Promise<Holdings> {
    const askedAt = performance.now();
    const stored: string[] = [];
    // Not every server answers a lookup, but those that do, do it before they answer the request after it.
    const replies = await this.#ask<{ jwt?: string; expired?: boolean }>(`$SYS.REQ.ACCOUNT.${account}.INFO`, '', {
      first: [
        `$SYS.REQ.ACCOUNT.${account}.CLAIMS.LOOKUP`,
        (data) => data.length > 0 && stored.push(data.toString().trim()),
      ],
    });
    const live: Holdings['live'] = new Map();
    for (const [server, { data }] of replies) {
      live.set(server, data && { jwt: data.jwt?.trim() ?? '', expired: data.expired === true });
    }
    return { askedAt, stored, live };
  }

  /**
   * A resolver ignores the bytes that it believes it has, even if the file is gone or the account was disabled.
   * `force` gets past that by first sending the same JWT with a line break, which decodes to the same claims.
   */
  async push(account: string, jwt: string, force: boolean): Promise<Answers> {
    this.#hooks.guard?.();
    const subject = `$SYS.REQ.ACCOUNT.${account}.CLAIMS.UPDATE`;
    if (force && jwt.length < this.link.maxPayload && !this.retired) this.link.publish(subject, `${jwt}\n`);
    const replies = await this.#ask<{ message?: string }>(subject, jwt);
    for (const [server, { data, error }] of replies) {
      if (/^jwt updated? cache/.test(data?.message ?? error?.description ?? '')) server.resolver = 'cache';
    }
    const answers = toAnswers(replies);
    const refused = [...answers.values()].some(Boolean);
    this.#hooks.metrics?.pushed?.(
      refused ? 'refused' : answers.size < this.servers.length ? 'timeout' : 'acknowledged',
    );
    return answers;
  }

  /** Makes servers load an account, as its first client would. */
  async load(account: string, servers: readonly Server[]): Promise<void> {
    const ask = (server: Server): Promise<unknown> =>
      this.#ask(`$SYS.REQ.ACCOUNT.${account}.CONNZ`, JSON.stringify({ limit: 1, server_name: server.name }), {
        from: [server],
        timeoutMs: LONG_TIMEOUT_MS,
      });
    await Promise.all(servers.map(ask));
  }

  /** The names of an account's streams, sorted. Undefined unless every server with JetStream has answered. */
  async streams(account: string): Promise<string[] | undefined> {
    const from = this.servers.filter(({ jetStream }) => jetStream);
    const ask = (): Promise<Map<Server, Reply<{ stream_detail?: { name: string }[] }>>> =>
      this.#ask(`$SYS.REQ.ACCOUNT.${account}.JSZ`, '{"streams":true}', { from });
    let replies = await ask();
    const unloaded = from.filter((server) => replies.get(server)?.error?.description?.includes('not found'));
    if (unloaded.length > 0) {
      await this.load(account, unloaded);
      replies = await ask();
    }
    if (!from.every((server) => replies.has(server))) return undefined;
    const names = [...replies.values()].flatMap(({ data }) => data?.stream_detail ?? []).map(({ name }) => name);
    return [...new Set(names)].sort();
  }

  /** Erases an account's streams. Throws unless JetStream has taken the request on. */
  async purge(account: string): Promise<void> {
    this.#hooks.guard?.();
    this.#checkCurrent();
    let failure: string | undefined = 'JetStream does not answer';
    const receive = (data: Buffer): boolean => {
      const { initiated, error } = JSON.parse(data.toString()) as { initiated?: boolean } & Reply<never>;
      failure = initiated ? undefined : (error?.description ?? 'JetStream refused');
      return true;
    };
    await this.link.gather([[`$JS.API.ACCOUNT.PURGE.${account}`]], receive, REPLY_TIMEOUT_MS);
    if (failure) throw new Error(`cannot erase the account's streams yet: ${failure}`);
  }

  /** Sends a signed delete request to the resolvers that have a directory. */
  async delete(request: string): Promise<Answers> {
    this.#hooks.guard?.();
    const from = this.servers.filter(({ resolver }) => resolver !== 'memory');
    return toAnswers(await this.#ask('$SYS.REQ.CLAIMS.DELETE', request, { from }));
  }

  #checkCurrent(): void {
    if (this.retired) throw new Interrupted('the set of servers has changed');
  }

  async #ask<Data>(
    subject: string,
    body: string,
    options: { from?: readonly Server[]; timeoutMs?: number; first?: [string, (data: Buffer) => unknown] } = {},
  ): Promise<Map<Server, Reply<Data>>> {
    const { from = this.servers, timeoutMs = REPLY_TIMEOUT_MS, first } = options;
    const replies = new Map<Server, Reply<Data>>();
    if (from.length === 0) return replies;
    this.#checkCurrent();
    const receive = (data: Buffer, request: number): boolean => {
      if (first && request === 0) {
        first[1](data);
        return false;
      }
      const reply = parseReply<Data>(data);
      if (!reply) return false;
      const server = this.servers.find(({ id }) => id === reply.server.id);
      if (!server) this.#hooks.suspect(reply.server);
      else if (from.includes(server)) replies.set(server, reply);
      return replies.size === from.length;
    };
    const suspicion = setTimeout(() => this.#hooks.suspect(), SUSPICION_MS);
    try {
      await this.link.gather(first ? [[first[0]], [subject, body]] : [[subject, body]], receive, timeoutMs);
    } catch (error) {
      if (!(error instanceof NoResponders)) throw error;
      this.#hooks.suspect();
    } finally {
      clearTimeout(suspicion);
    }
    this.#checkCurrent();
    return replies;
  }
}

function toAnswers(replies: Map<Server, Reply<unknown>>): Answers {
  return new Map([...replies].map(([server, { error }]) => [server, error && (error.description ?? 'no reason')]));
}
