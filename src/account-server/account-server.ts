// Keeps the resolvers of a NATS cluster at the wanted set of account JWTs. It knows nothing of Kubernetes.
import type { Delivery } from '../api/account.ts';
import { type Tombstone, tombstoneData } from '../api/tombstone.ts';
import { endsMore, isOutsideLineage } from '../issuance/account/lineage.ts';
import { surplusTombstones } from '../issuance/account/tombstone-retention.ts';
import { decodeUnverified } from '../jwt/token.ts';
import { Interrupted } from '../nats.ts';
import { Courier, type Next, type Step } from './courier.ts';
import { deliveryOf } from './judge.ts';
import { type AccountInput, type AccountServerOptions, DEFAULT_CHECK_INTERVAL_MS } from './options.ts';
import { KeyQueue, Lane } from './queue.ts';
import { Reports } from './reports.ts';
import type { Resolvers } from './resolvers.ts';
import { Roster } from './roster.ts';
import { Session } from './session.ts';
import { watchStreams } from './stream-watch.ts';
import { type Account, Claimants, Deletion, Token, belongsTo } from './wanted.ts';

export type { AccountInput, AccountServerMetrics, AccountServerOptions, Reporter } from './options.ts';
const FIRST_RETRY_MS = 250;
const GATHER_DELETIONS_MS = 1000;
const MOST_FINISHED_DELETIONS = 64;
/** Long enough for somebody else's push to have reached every server. */
const AFTER_RIVAL_MS = 50;
/** A JWT takes one more place in the pipeline for each of these, which keeps replies below a server's buffer limit. */
const BYTES_PER_PLACE = 8 * 1024;

/** The work on one account key. */
class Slot extends Claimants {
  courier: Courier | undefined;
  failures = 0;
  /** Pushes of other JWTs by others since the last check. */
  rivalPushes = 0;
  /** Rises whenever a decision that is under way may have become wrong. */
  revision = 0;
  lastWarning: string | undefined;
}

export class AccountServer {
  readonly #options: AccountServerOptions;
  readonly #checkIntervalMs: number;
  readonly #session: Session;
  readonly #queue: KeyQueue;
  readonly #roster = new Roster();
  readonly #accounts = new Map<string, Account>();
  /** By account key. JWTs that cannot be read share the empty key. */
  readonly #slots = new Map<string, Slot>();
  readonly #streamWatches = new Map<string, ReturnType<typeof watchStreams>>();
  readonly #reports: Reports;
  #checks: NodeJS.Timeout | undefined;
  #deletionsReport: NodeJS.Timeout | undefined;

  constructor(options: AccountServerOptions) {
    this.#options = options;
    this.#checkIntervalMs = options.checkIntervalMs ?? DEFAULT_CHECK_INTERVAL_MS;
    this.#reports = new Reports(options);
    this.#queue = new KeyQueue(
      (key, lane) => this.#work(key, lane),
      (key) => this.#weigh(key),
    );
    this.#session = new Session(options, {
      up: (resolvers) => this.#connected(resolvers),
      down: (message) => this.#reports.disconnected(message),
      lookup: (account) => this.#lookup(account),
      overheard: (jwt) => this.#overheard(jwt),
    });
  }

  /** Returns at once, and connects for ever. Set every known account and tombstone first: one may override another. */
  start(): void {
    if (this.#checks) return;
    this.#checks = setInterval(() => this.#check(), this.#checkIntervalMs);
    this.#session.start();
  }

  async stop(): Promise<void> {
    clearInterval(this.#checks);
    clearTimeout(this.#deletionsReport);
    this.#queue.pause();
    for (const watch of this.#streamWatches.values()) watch.stop();
    await this.#session.stop();
  }

  /** Reconnects if the credentials differ. The old connection stays until the new one works. */
  credsChanged(): void {
    this.#session.wake();
  }

  /** Why it cannot deliver, or undefined if it can. */
  readiness(): string | undefined {
    return this.#session.problem;
  }

  setAccount(id: string, { jwt, operatorKey, askStreams, lineage }: AccountInput): void {
    const before = this.#accounts.get(id);
    if (before) before.lineage = lineage;
    if (before?.given !== jwt || before.operatorKey !== operatorKey) {
      const token = before?.token.jwt === jwt ? before.token : new Token(jwt);
      const offered = before?.token === token && before.offered;
      if (before) this.#release(before);
      const account: Account = { id, given: jwt, token, operatorKey, lineage, offered, parting: false };
      this.#accounts.set(id, account);
      this.#change(token.account, before ? Lane.edit : Lane.fresh).accounts.add(account);
    }
    this.#askStreams(id, askStreams === true);
  }

  /** Forgets an account and leaves it on the servers. A JWT that has not been pushed yet is still pushed once. */
  removeAccount(id: string): void {
    const account = this.#accounts.get(id);
    if (!account) return;
    this.#accounts.delete(id);
    this.#reports.forget(id);
    this.#askStreams(id, false);
    account.parting = true;
    if (account.offered) this.#release(account);
  }

  setTombstone(tombstone: Tombstone): void {
    const before = this.#slots.get(tombstone.account)?.deletion?.tombstone;
    const wanted = tombstoneData(tombstone);
    if (before && Object.entries(tombstoneData(before)).every(([key, value]) => wanted[key] === value)) return;
    this.#change(tombstone.account, Lane.edit).deletion = new Deletion(tombstone);
  }

  removeTombstone(accountKey: string): void {
    if (this.#slots.get(accountKey)?.deletion) this.#change(accountKey, Lane.edit).deletion = undefined;
    this.#reportDeletionsSoon();
  }

  /** Compares one account with what the servers hold, without waiting for the next check. */
  checkNow(id: string): void {
    const account = this.#accounts.get(id);
    if (!account) return;
    this.#session.requestSurvey();
    this.#queue.add(account.token.account, Lane.edit);
    this.#streamWatches.get(id)?.askNow();
  }

  #change(key: string, lane: Lane): Slot {
    const slot = this.#slots.get(key) ?? new Slot();
    this.#slots.set(key, slot);
    slot.revision++;
    this.#queue.add(key, lane);
    return slot;
  }

  #release(account: Account): void {
    this.#change(account.token.account, Lane.check).accounts.delete(account);
  }

  #connected(resolvers: Resolvers): void {
    this.#roster.note(resolvers.servers);
    this.#reports.connected(resolvers);
    // A server that was away may be admitting clients of a deleted account right now.
    for (const [key, slot] of this.#slots) this.#queue.add(key, slot.deletion ? Lane.fresh : Lane.check);
    this.#queue.resume();
    for (const watch of this.#streamWatches.values()) watch.askNow();
  }

  #check(): void {
    if (!this.#session.resolvers) return;
    this.#session.requestSurvey();
    for (const [key, slot] of this.#slots) {
      slot.rivalPushes = Math.floor(slot.rivalPushes / 2);
      this.#queue.add(key, Lane.check);
    }
  }

  #lookup(key: string): string | undefined {
    const { resolvers } = this.#session;
    const slot = this.#slots.get(key);
    const token = resolvers && slot?.winner(resolvers)?.token;
    if (!token || resolvers.trusting(token.issuer).length === 0 || slot?.isContested(token)) return undefined;
    return slot?.courier?.token === token && slot.courier.removed ? undefined : token.jwt;
  }

  #overheard(jwt: string): void {
    const token = new Token(jwt);
    const key = token.account;
    const slot = this.#slots.get(key);
    if (!key || !slot || slot.courier?.token.jwt === jwt) return;
    slot.noteRival(token);
    slot.revision++;
    // The delay grows, so that two writers who both believe that they are right do not flood the servers.
    this.#queue.addAfter(key, Lane.edit, Math.min(AFTER_RIVAL_MS * 2 ** slot.rivalPushes++, this.#checkIntervalMs));
  }

  #weigh(key: string): number {
    const sizes = [...(this.#slots.get(key)?.accounts ?? [])].map(({ token }) => token.jwt.length);
    return 1 + Math.floor(Math.max(0, ...sizes) / BYTES_PER_PLACE);
  }

  async #work(key: string, lane: Lane): Promise<void> {
    const slot = this.#slots.get(key);
    const { resolvers } = this.#session;
    if (!slot) return;
    if (slot.isEmpty) return void this.#slots.delete(key);
    if (!resolvers) {
      this.#queue.pause();
      return this.#queue.add(key, lane);
    }
    let next: Next;
    try {
      next = await this.#step(key, slot, resolvers);
    } catch (error) {
      next = error instanceof Interrupted ? 'again' : 'retry';
      if (next === 'retry') this.#warn(key, slot, (error as Error).message);
    }
    if (next === 'again') this.#queue.add(key, lane);
    else if (next === 'done') slot.failures = 0;
    else this.#queue.addAfter(key, lane, Math.min(FIRST_RETRY_MS * 2 ** slot.failures++, this.#checkIntervalMs));
  }

  async #step(key: string, slot: Slot, resolvers: Resolvers): Promise<Next> {
    const { revision } = slot;
    const winner = slot.winner(resolvers);
    const served = this.#dismissLosers(slot, winner, resolvers);
    const objection = slot.deletion?.objection(resolvers);
    if (objection) this.#warn(key, slot, `ignoring the record of a deleted account: ${objection}`);
    if (!winner) return 'done';
    if (slot.courier?.token !== winner.token) {
      slot.courier = new Courier(winner.token);
      slot.failures = slot.rivalPushes = 0;
    }
    const { courier } = slot;
    const step: Step = {
      resolvers,
      undisturbed: () => slot.revision === revision,
      confirm: () => this.#overrule(slot, winner),
      sawRival: (jwt) => slot.noteRival(new Token(jwt)),
      awaitsMerge: (jwt) => !(winner instanceof Deletion) && this.#awaitsMerge(winner, jwt, resolvers),
      everyServerPresent: () => this.#roster.allPresent(resolvers.servers),
      report: (delivery) => {
        if (delivery.message) this.#warn(key, slot, `not fully delivered: ${delivery.message}`);
        else if (!objection) slot.lastWarning = undefined;
        for (const account of served) this.#reportDelivery(account, delivery);
      },
      note: (message) => this.#options.log.info({ account: key }, message),
    };
    // Also where no server has the rival any more, so that the courier would not ask.
    const { rival } = slot;
    if (rival && slot.isContested(winner.token)) {
      if (step.awaitsMerge?.(rival.jwt)) return 'retry';
      if (!(await step.confirm())) return 'retry';
      courier.overrule(rival.jwt);
      step.note('replacing a later JWT that did not come from the cluster');
    }
    const next = await (winner instanceof Deletion ? courier.bury(step, winner) : courier.deliver(step));
    if (winner instanceof Deletion) this.#reportDeletionsSoon();
    // The round has to end first: a cache or memory resolver may need more than one push.
    if (courier.offered) for (const account of served) this.#markOffered(account, next !== 'again');
    return next;
  }

  /**
   * A cluster that was restored from a copy has an older revocation list than the servers. Pushing it would let
   * deleted users back in, so the servers' JWT goes to the operator first.
   */
  #awaitsMerge({ id, token, lineage }: Account, jwt: string, resolvers: Resolvers): boolean {
    const held = new Token(jwt);
    if (held.account !== token.account || !isOutsideLineage(held, token, lineage)) return false;
    if (held.fault || resolvers.trusting(held.issuer).length === 0) return false;
    if (!endsMore(decodeUnverified(jwt, 'account'), decodeUnverified(token.jwt, 'account'))) return false;
    // With nobody to merge the two, the later one counts.
    return this.#options.reporter.serverJwt?.(id, jwt) === true || held.issuedAt > token.issuedAt;
  }

  #reportDeletionsSoon(): void {
    this.#deletionsReport ??= setTimeout(() => {
      this.#deletionsReport = undefined;
      const deletions = [...this.#slots.values()].flatMap(({ deletion, courier }) => {
        if (!deletion) return [];
        const finished = courier?.token === deletion.token && courier.finished;
        return [{ ...deletion.tombstone, iat: deletion.token.issuedAt, finished }];
      });
      const finished = surplusTombstones(deletions).filter((each) => each.finished);
      this.#reports.finishedDeletions(finished.slice(0, MOST_FINISHED_DELETIONS).map(({ account }) => account));
    }, GATHER_DELETIONS_MS).unref();
  }

  /** Tells accounts why their JWT is not the one delivered, and returns those that share the winner's fate. */
  #dismissLosers(slot: Slot, winner: Account | Deletion | undefined, resolvers: Resolvers): Account[] {
    return [...slot.accounts].filter((account) => {
      const { token } = account;
      if (belongsTo(account, resolvers)) {
        if (!token.fault && (winner instanceof Deletion || winner?.token.jwt === token.jwt)) return true;
        const reason = token.fault ?? 'another NatsAccount has the same key, and its JWT is delivered instead';
        this.#reportDelivery(account, deliveryOf(token, resolvers.servers.length, 0, reason));
      }
      this.#markOffered(account, true);
      return false;
    });
  }

  #markOffered(account: Account, finished: boolean): void {
    account.offered ||= finished;
    if (account.parting && finished) this.#release(account);
  }

  /** Whether the source of truth still stands by the winner. */
  async #overrule(slot: Slot, winner: Account | Deletion): Promise<boolean> {
    const { rival } = slot;
    const current =
      winner instanceof Deletion
        ? ((await this.#options.confirmTombstone?.(winner.tombstone)) ?? true)
        : await this.#confirm(winner);
    if (current && slot.rival === rival) slot.rival = undefined;
    return current;
  }

  async #confirm(account: Account): Promise<boolean> {
    const live = await this.#options.readLive(account.id);
    if (live === account.token.jwt) return true;
    const token = new Token(live ?? '');
    if (token.account === account.token.account && token.issuedAt > account.token.issuedAt) {
      account.token = token;
      this.#change(token.account, Lane.edit);
    } else if (account.parting) {
      this.#release(account);
    }
    return false;
  }

  #askStreams(id: string, wanted: boolean): void {
    if (!wanted) {
      this.#streamWatches.get(id)?.stop();
      this.#streamWatches.delete(id);
    } else if (!this.#streamWatches.has(id)) {
      const ask = async (): Promise<string[] | undefined> => {
        const account = this.#accounts.get(id);
        const { resolvers } = this.#session;
        if (!resolvers || !account?.token.account || !belongsTo(account, resolvers)) return undefined;
        return resolvers.streams(account.token.account).catch(() => undefined);
      };
      this.#streamWatches.set(
        id,
        watchStreams(ask, (report) => this.#options.reporter.streams(id, report)),
      );
    }
  }

  #reportDelivery(account: Account, delivery: Delivery): void {
    if (this.#accounts.get(account.id) === account) this.#reports.delivery(account.id, delivery);
  }

  #warn(key: string, slot: Slot, message: string): void {
    if (slot.lastWarning !== message) this.#options.log.warn({ account: key }, message);
    slot.lastWarning = message;
  }
}
