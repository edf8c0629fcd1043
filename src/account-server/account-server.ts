// Keeps the resolvers of a NATS cluster at the wanted set of account JWTs. It knows nothing of Kubernetes.
import { type Tombstone, tombstoneData } from '../api/tombstone.ts';
import { Interrupted } from '../nats/link.ts';
import { Enforcement } from './delivery/enforcement.ts';
import { KeyDelivery, type Surroundings } from './delivery/key-delivery.ts';
import type { Next } from './delivery/pusher.ts';
import { KeyQueue, Lane } from './delivery/queue.ts';
import { type StreamLists, type StreamWatch, listAllStreams, watchStreams } from './delivery/stream-watch.ts';
import { type Account, Token, WantedTombstone, belongsTo } from './delivery/wanted.ts';
import { type AccountInput, type AccountServerOptions, DEFAULT_CHECK_INTERVAL_MS } from './options.ts';
import { Reports } from './reports.ts';
import type { Fleet } from './servers/fleet.ts';
import { KnownServers } from './servers/known-servers.ts';
import { LeafLimits } from './servers/leaf-limits.ts';
import { Session } from './servers/session.ts';

export type { AccountInput, AccountServerMetrics, AccountServerOptions, Reporter } from './options.ts';
const FIRST_RETRY_MS = 250;
const GATHER_REPORTS_MS = 1000;
/** Long enough for somebody else's push to have reached every server. */
const AFTER_RIVAL_MS = 50;
/** A JWT takes one more place in the pipeline for each of these, which keeps replies below a server's buffer limit. */
const BYTES_PER_PLACE = 8 * 1024;

export class AccountServer {
  readonly #options: AccountServerOptions;
  readonly #checkIntervalMs: number;
  readonly #session: Session;
  readonly #queue: KeyQueue;
  readonly #surroundings: Surroundings;
  readonly #accounts = new Map<string, Account>();
  /** By account key. JWTs that cannot be read share the empty key. */
  readonly #keyDeliveries = new Map<string, KeyDelivery>();
  readonly #streamWatches = new Map<string, StreamWatch>();
  readonly #reports: Reports;
  #checks: NodeJS.Timeout | undefined;
  #nextReport: NodeJS.Timeout | undefined;
  /** Undefined until the servers first answer. */
  #knownServers: KnownServers | undefined;
  /** Likewise. */
  #leafLimits: LeafLimits | undefined;

  constructor(options: AccountServerOptions) {
    this.#options = options;
    this.#checkIntervalMs = options.checkIntervalMs ?? DEFAULT_CHECK_INTERVAL_MS;
    this.#reports = new Reports(options);
    this.#surroundings = {
      options,
      enforcement: new Enforcement(),
      knownServers: () => this.#knownServers!,
      report: (account, delivery) => {
        if (this.#accounts.get(account.id) === account) this.#reports.delivery(account.id, delivery);
      },
      release: (account) => this.#release(account),
      overtaken: ({ token }) => void this.#change(token.account, Lane.edit),
    };
    this.#queue = new KeyQueue(
      (key, lane) => this.#work(key, lane),
      (key) => this.#weigh(key),
    );
    this.#session = new Session(options, {
      up: ({ fleet }) => this.#connected(fleet),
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
    clearTimeout(this.#nextReport);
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

  setAccount(id: string, { jwt, operatorKey, askStreams, lineage, notInForce }: AccountInput): void {
    const before = this.#accounts.get(id);
    if (before) before.lineage = lineage;
    if (before?.given !== jwt || before.operatorKey !== operatorKey) {
      const token = before?.token.jwt === jwt ? before.token : new Token(jwt);
      const offered = before?.token === token && before.offered;
      if (before) this.#release(before);
      const account: Account = { id, given: jwt, token, operatorKey, lineage, notInForce, offered, parting: false };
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
    const before = this.#keyDeliveries.get(tombstone.account)?.wantedTombstone?.tombstone;
    const wanted = tombstoneData(tombstone);
    if (before && Object.entries(tombstoneData(before)).every(([key, value]) => wanted[key] === value)) return;
    this.#change(tombstone.account, Lane.edit).wantedTombstone = new WantedTombstone(tombstone);
  }

  removeTombstone(accountKey: string): void {
    if (this.#keyDeliveries.get(accountKey)?.wantedTombstone)
      this.#change(accountKey, Lane.edit).wantedTombstone = undefined;
    this.#reportSoon();
  }

  /** Compares one account with what the servers hold, without waiting for the next check. */
  checkNow(id: string): void {
    const account = this.#accounts.get(id);
    if (!account) return;
    this.#session.requestPoll();
    this.#queue.add(account.token.account, Lane.edit);
    this.#streamWatches.get(id)?.askNow();
  }

  #change(key: string, lane: Lane): KeyDelivery {
    const keyDelivery = this.#keyDeliveries.get(key) ?? new KeyDelivery(key, this.#surroundings);
    this.#keyDeliveries.set(key, keyDelivery);
    keyDelivery.revision++;
    this.#queue.add(key, lane);
    return keyDelivery;
  }

  #release(account: Account): void {
    this.#change(account.token.account, Lane.check).accounts.delete(account);
  }

  #connected(fleet: Fleet): void {
    this.#surroundings.enforcement.forgetRestarted(fleet);
    this.#reportFleet(fleet);
    // A server that was away may be admitting clients of a deleted account right now.
    for (const [key, keyDelivery] of this.#keyDeliveries)
      this.#queue.add(key, keyDelivery.wantedTombstone ? Lane.fresh : Lane.check);
    this.#queue.resume();
    for (const watch of this.#streamWatches.values()) watch.askNow();
  }

  #check(): void {
    if (!this.#session.resolvers) return;
    this.#session.requestPoll();
    this.#reportSoon();
    for (const [key, keyDelivery] of this.#keyDeliveries) {
      keyDelivery.rivalPushes = Math.floor(keyDelivery.rivalPushes / 2);
      this.#queue.add(key, Lane.check);
    }
  }

  #lookup(key: string): string | null | undefined {
    const fleet = this.#session.resolvers?.fleet;
    const keyDelivery = this.#keyDeliveries.get(key);
    return fleet && (keyDelivery ? keyDelivery.lookup(fleet) : null);
  }

  #overheard(jwt: string): void {
    const token = new Token(jwt);
    const key = token.account;
    const keyDelivery = this.#keyDeliveries.get(key);
    if (!key || !keyDelivery?.overhear(token)) return;
    // The delay grows, so that two writers who both believe that they are right do not flood the servers.
    this.#queue.addAfter(
      key,
      Lane.edit,
      Math.min(AFTER_RIVAL_MS * 2 ** keyDelivery.rivalPushes++, this.#checkIntervalMs),
    );
  }

  #weigh(key: string): number {
    const sizes = [...(this.#keyDeliveries.get(key)?.accounts ?? [])].map(({ token }) => token.jwt.length);
    return 1 + Math.floor(Math.max(0, ...sizes) / BYTES_PER_PLACE);
  }

  async #work(key: string, lane: Lane): Promise<void> {
    const keyDelivery = this.#keyDeliveries.get(key);
    const { resolvers } = this.#session;
    if (!keyDelivery) return;
    if (keyDelivery.isEmpty) return void this.#keyDeliveries.delete(key);
    if (!resolvers) {
      this.#queue.pause();
      return this.#queue.add(key, lane);
    }
    let next: Next;
    try {
      next = await keyDelivery.step(resolvers);
    } catch (error) {
      next = error instanceof Interrupted ? 'again' : 'retry';
      if (next === 'retry') keyDelivery.warn((error as Error).message);
    }
    // A step can finish a deletion, or show what a leaf's bundle has.
    if (keyDelivery.wantedTombstone || resolvers.fleet.servers.some(({ bundle }) => bundle?.get(key)))
      this.#reportSoon();
    if (next === 'again') this.#queue.add(key, lane);
    else if (next === 'done') keyDelivery.failures = 0;
    else this.#queue.addAfter(key, lane, Math.min(FIRST_RETRY_MS * 2 ** keyDelivery.failures++, this.#checkIntervalMs));
  }

  #reportFleet(fleet: Fleet): void {
    this.#knownServers ??= new KnownServers(this.#options.lastReport?.(fleet.operatorKey)?.leafStores);
    this.#leafLimits ??= new LeafLimits(this.#options.lastReport?.(fleet.operatorKey)?.leafLimits);
    this.#knownServers.note(fleet);
    this.#leafLimits.note(fleet);
    this.#reports.connected(fleet, this.#knownServers.leafStores, this.#leafLimits.all);
  }

  #reportSoon(): void {
    this.#nextReport ??= setTimeout(() => {
      this.#nextReport = undefined;
      const fleet = this.#session.resolvers?.fleet;
      if (!fleet) return;
      this.#reportFleet(fleet);
      this.#reports.deletions(this.#keyDeliveries.values());
    }, GATHER_REPORTS_MS).unref();
  }

  #askStreams(id: string, wanted: boolean): void {
    if (!wanted) {
      this.#streamWatches.get(id)?.stop();
      this.#streamWatches.delete(id);
    } else if (!this.#streamWatches.has(id)) {
      const ask = async (): Promise<StreamLists | undefined> => {
        const account = this.#accounts.get(id);
        const { resolvers } = this.#session;
        if (!resolvers || !account?.token.account || !belongsTo(account, resolvers.fleet)) return undefined;
        return listAllStreams(resolvers, this.#knownServers!, account.token).catch(() => undefined);
      };
      this.#streamWatches.set(
        id,
        watchStreams(ask, (report) => this.#options.reporter.streams(id, report)),
      );
    }
  }
}
