// The work on one account key: choosing what the servers should hold for it, and taking the next step towards that.
import type { Delivery } from '../../api/account.ts';
import type { AccountServerOptions } from '../options.ts';
import type { Fleet } from '../servers/fleet.ts';
import type { KnownServers } from '../servers/known-servers.ts';
import type { Resolvers } from '../servers/resolvers.ts';
import { deliveryOf } from './delivery-state.ts';
import type { Enforcement } from './enforcement.ts';
import { awaitsMerge } from './merge.ts';
import { type Next, Pusher, type Step } from './pusher.ts';
import { TombstoneWorker } from './tombstone-worker.ts';
import { type Account, KeyHolders, Token, WantedTombstone, belongsTo } from './wanted.ts';

/** What the deliveries of all keys share. */
export interface Surroundings {
  options: AccountServerOptions;
  enforcement: Enforcement;
  knownServers(): KnownServers;
  report(account: Account, delivery: Delivery): void;
  /** The account no longer claims its key. */
  release(account: Account): void;
  /** The account has a later JWT than it was given. */
  overtaken(account: Account): void;
}

export class KeyDelivery extends KeyHolders {
  failures = 0;
  /** Pushes of other JWTs by others since the last check. */
  rivalPushes = 0;
  /** Rises whenever a decision that is under way may have become wrong. */
  revision = 0;
  readonly #key: string;
  readonly #around: Surroundings;
  #worker: Pusher | TombstoneWorker | undefined;
  #lastWarning: string | undefined;
  #lastLeft = '';

  constructor(key: string, around: Surroundings) {
    super();
    this.#key = key;
    this.#around = around;
  }

  /** The work on the present tombstone, once it has begun. */
  get tombstoneWorker(): TombstoneWorker | undefined {
    return this.#worker instanceof TombstoneWorker && this.#worker.wantedTombstone === this.wantedTombstone
      ? this.#worker
      : undefined;
  }

  get #pusher(): Pusher | undefined {
    return this.#worker instanceof TombstoneWorker ? this.#worker.pusher : this.#worker;
  }

  /** The JWT for a server that looks the account up. Null if there is no such account, undefined if we cannot say. */
  lookup(fleet: Fleet): string | null | undefined {
    const winner = this.winner(fleet);
    if (!winner || fleet.trusting(winner.token.issuer).length === 0 || this.isContested(winner.token)) return undefined;
    if (!(winner instanceof WantedTombstone)) return winner.token.jwt;
    return this.tombstoneWorker?.removed
      ? null
      : (this.tombstoneWorker?.pusher.token ?? winner.interim ?? winner.token).jwt;
  }

  /** Somebody else has pushed this. False if it changes nothing. */
  overhear(token: Token): boolean {
    if (this.#pusher?.token.jwt === token.jwt) return false;
    this.#pusher?.doubt();
    this.noteRival(token);
    this.revision++;
    return true;
  }

  async step(resolvers: Resolvers): Promise<Next> {
    const { options, enforcement } = this.#around;
    const { fleet } = resolvers;
    const { revision } = this;
    const winner = this.winner(fleet);
    const served = this.#dismissLosers(winner, fleet);
    const objection = this.wantedTombstone?.objection(fleet);
    if (objection) this.warn(`ignoring the record of a deleted account: ${objection}`);
    if (!winner) return 'done';
    const worker = this.#workerFor(winner);
    const pusher = this.#pusher!;
    const step: Step = {
      resolvers,
      enforcement,
      notInForce: winner instanceof WantedTombstone ? undefined : winner.notInForce,
      undisturbed: () => this.revision === revision,
      confirm: () => this.#overrule(winner),
      mayPurge: () => this.#overrule(winner),
      sawRival: (jwt) => this.noteRival(new Token(jwt)),
      awaitsMerge: async (jwt) => !(winner instanceof WantedTombstone) && this.#awaitsMerge(winner, jwt, fleet),
      report: (delivery) => {
        if (delivery.message) this.warn(`not fully delivered: ${delivery.message}`);
        else if (delivery.notInForce) this.warn(`not in force: ${delivery.notInForce}`);
        else if (!objection) this.#lastWarning = undefined;
        for (const account of served) this.#around.report(account, delivery);
      },
      note: (message) => options.log.info({ account: this.#key }, message),
    };
    // Also where no server has the rival any more, so that the pusher would not ask.
    const { rival } = this;
    if (rival && this.isContested(winner.token)) {
      if (await step.awaitsMerge?.(rival.jwt)) return 'retry';
      if (!(await step.confirm())) return 'retry';
      pusher.overrule(rival.jwt);
      step.note('replacing a later JWT that did not come from the cluster');
    }
    const next = await (worker instanceof TombstoneWorker ? worker.step(step) : worker.deliver(step));
    if (worker instanceof TombstoneWorker) this.#logLeft(worker.left.join('; '));
    // The round has to end first: a cache or memory resolver may need more than one push.
    if (pusher.offered) for (const account of served) this.#markOffered(account, next !== 'again');
    return next;
  }

  warn(message: string): void {
    if (this.#lastWarning !== message) this.#around.options.log.warn({ account: this.#key }, message);
    this.#lastWarning = message;
  }

  #logLeft(left: string): void {
    if (left && left !== this.#lastLeft)
      this.#around.options.log.warn({ account: this.#key }, `not yet purged: ${left}`);
    this.#lastLeft = left;
  }

  #workerFor(winner: Account | WantedTombstone): Pusher | TombstoneWorker {
    const worker = this.#worker;
    if (worker instanceof TombstoneWorker ? worker.wantedTombstone === winner : worker?.token === winner.token)
      return worker!;
    this.failures = this.rivalPushes = 0;
    this.#worker =
      winner instanceof WantedTombstone
        ? new TombstoneWorker(winner, this.#around.knownServers())
        : new Pusher(winner.token);
    return this.#worker;
  }

  /** Tells accounts why their JWT is not the one delivered, and returns those that share the winner's fate. */
  #dismissLosers(winner: Account | WantedTombstone | undefined, fleet: Fleet): Account[] {
    return [...this.accounts].filter((account) => {
      const { token } = account;
      if (belongsTo(account, fleet)) {
        if (!token.fault && (winner instanceof WantedTombstone || winner?.token.jwt === token.jwt)) return true;
        const reason = token.fault ?? 'another NatsAccount has the same key, and its JWT is delivered instead';
        this.#around.report(account, deliveryOf(token, fleet.holders(this.#key).length, 0, reason));
      }
      this.#markOffered(account, true);
      return false;
    });
  }

  #markOffered(account: Account, finished: boolean): void {
    account.offered ||= finished;
    if (account.parting && finished) this.#around.release(account);
  }

  async #awaitsMerge(account: Account, jwt: string, fleet: Fleet): Promise<boolean> {
    if (!awaitsMerge(account, jwt, fleet, this.#around.options.reporter)) return false;
    // A later JWT may just be the next one, which our cache has not seen yet.
    if (new Token(jwt).issuedAt >= account.token.issuedAt) await this.#confirm(account);
    return true;
  }

  /** Whether the source of truth still stands by the winner. */
  async #overrule(winner: Account | WantedTombstone): Promise<boolean> {
    const { rival } = this;
    const current =
      winner instanceof WantedTombstone
        ? ((await this.#around.options.confirmTombstone?.(winner.tombstone)) ?? true)
        : await this.#confirm(winner);
    if (current && this.rival === rival) this.rival = undefined;
    return current;
  }

  async #confirm(account: Account): Promise<boolean> {
    const live = await this.#around.options.readLive(account.id);
    if (live === account.token.jwt) return true;
    const token = new Token(live ?? '');
    if (token.account === account.token.account && token.issuedAt > account.token.issuedAt) {
      account.token = token;
      this.#around.overtaken(account);
    } else if (account.parting) {
      this.#around.release(account);
    }
    return false;
  }
}
