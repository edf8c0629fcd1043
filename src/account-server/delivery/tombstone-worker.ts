// Carries out a tombstone, a step at a time: lock-out, purge, removal.
//
// Taking JetStream from an account drops its memory streams, stops clustered ones until a restart, hides the rest, and
// leaves their `max_bytes` reserved. So a lock-out that keeps JetStream goes first, and stays while there are streams.
import { setTimeout as sleep } from 'node:timers/promises';
import { listNames } from '../../issuance/verdict.ts';
import { type KnownServers, lacksJetStreamPeer } from '../servers/known-servers.ts';
import type { Holdings } from '../servers/resolvers.ts';
import type { Server } from '../servers/server.ts';
import { Purge } from './purge.ts';
import { type Next, Pusher, type Step } from './pusher.ts';
import { KnownStreams, listAllStreams } from './stream-watch.ts';
import type { Token, WantedTombstone } from './wanted.ts';

/** How long a lock-out waits for the API server to allow the purge that should precede it. */
const EARLY_PURGE_PATIENCE_MS = 500;

export class TombstoneWorker {
  /** Whether the account was removed from the resolvers. */
  removed = false;
  /** Whether every server was present and refused the account, at the last look, and no purge is owed. */
  finished = false;
  /** What a purge has not reached. */
  left: string[] = [];
  readonly wantedTombstone: WantedTombstone;
  /** Undefined for a caller that cannot know which servers are away, so that the account is never removed. */
  readonly #knownServers: KnownServers | undefined;
  readonly #last: Pusher;
  #first: Pusher | undefined;
  readonly #purge: Purge | undefined;
  /** Whether the purge has once been through with no server away. One that leaves later has nothing left. */
  #purgedAll = false;
  #refusedRemoval: Server[] = [];

  constructor(wantedTombstone: WantedTombstone, knownServers?: KnownServers) {
    this.wantedTombstone = wantedTombstone;
    this.#knownServers = knownServers;
    this.#last = new Pusher(wantedTombstone.token);
    this.#first = wantedTombstone.interim && new Pusher(wantedTombstone.interim);
    this.#purge = wantedTombstone.tombstone.purge ? new Purge(wantedTombstone.token.account) : undefined;
  }

  /** Of the lock-out whose turn it is. */
  get pusher(): Pusher {
    return this.#first ?? this.#last;
  }

  async step(step: Step): Promise<Next> {
    const next = await (this.#first ? this.#keepJetStream(step, this.#first) : this.#finish(step));
    if (next !== 'done') this.finished = false;
    return next;
  }

  async #keepJetStream(step: Step, pusher: Pusher): Promise<Next> {
    const { fleet } = step.resolvers;
    const { token } = pusher;
    if (pusher.obstacle(fleet)) return this.#moveOn();
    const holdings = await pusher.look(step, true);
    if (holdings.live.size === 0) return 'retry';
    if (this.#isPast(holdings)) return this.#moveOn();
    const { delivery, wantsPush } = pusher.deliveryState(step, holdings, true);
    if ((wantsPush || !pusher.isAcknowledged(fleet)) && pusher.mayPushAgain()) {
      this.#purge?.startOver();
      return pusher.push(step, holdings);
    }
    pusher.endRound(step, delivery);
    const isLockedOut = delivery.confirmed >= delivery.servers;
    if (!this.#purge) {
      this.finished = isLockedOut && this.#allPresent(step);
      return (await this.#mayHaveStreams(step, token)) ? (wantsPush ? 'retry' : 'done') : this.#moveOn();
    }
    // A member that returns erases its replicas as it catches up, and frees their space only if it has JetStream.
    return (
      (await this.#erase(step, this.#purge)) ?? (lacksJetStreamPeer(fleet, token.account) ? 'done' : this.#moveOn())
    );
  }

  /** Whether somebody has already gone on to the last lock-out, or no server has the account at all. */
  #isPast({ stored, live, storage }: Holdings): boolean {
    const loaded = [...live.values()].flatMap((each) => each?.jwt || []);
    if ([...stored, ...loaded].includes(this.#last.token.jwt)) return true;
    return stored.length + loaded.length === 0 && [...storage.values()].every((each) => typeof each === 'string');
  }

  #moveOn(): Next {
    this.#first = undefined;
    return 'again';
  }

  async #finish(step: Step): Promise<Next> {
    const pusher = this.#last;
    const { fleet } = step.resolvers;
    const { token } = pusher;
    const wasRemoved = this.removed;
    if (pusher.reportObstacle(step)) {
      this.finished = false;
      return 'done';
    }
    // Also when no server has the account: the stored lock-out is what beats the copy of one that is away.
    const unacknowledged = !pusher.isAcknowledged(fleet);
    if (unacknowledged) this.removed = false;
    if (unacknowledged && pusher.isBetweenRounds) await this.#purgeEarly(step);
    const holdings = await pusher.look(step, unacknowledged);
    const { delivery, wantsPush } = pusher.deliveryState(step, holdings, true);
    const unguarded = holdings.stored.length === 0 && !wasRemoved && fleet.servers.some(isFull);
    if ((wantsPush || unacknowledged || unguarded) && pusher.mayPushAgain()) {
      this.removed = false;
      // Whatever another JWT admitted may have made streams.
      if (wantsPush && !this.#holdsOnlyLockOuts(holdings)) this.#purge?.startOver();
      return pusher.push(step, holdings);
    }
    pusher.endRound(step, delivery);

    const purging = this.#purge && (await this.#erase(step, this.#purge));
    if (purging) return purging;
    if (wantsPush || unacknowledged) return 'retry';
    this.finished = delivery.confirmed >= delivery.servers && this.#allPresent(step);
    if (!this.finished || fleet.servers.some((server) => this.#refusedRemoval.includes(server))) return 'done';
    if (this.removed && holdings.stored.length === 0) return 'done';
    if (token.jetStream && !this.#purge && (await this.#mayHaveStreams(step, token))) return 'done';
    return (await pusher.isStillTrue(step, holdings)) ? this.#remove(step) : 'again';
  }

  #holdsOnlyLockOuts({ stored, live }: Holdings): boolean {
    const { token, interim } = this.wantedTombstone;
    const held = [...stored, ...[...live.values()].flatMap((each) => each?.jwt || [])];
    return held.every((jwt) => jwt === token.jwt || jwt === interim?.jwt);
  }

  /**
   * A leaf returns with the account's old JWT and its streams, after the others have had the last lock-out. The first
   * cannot be pushed again, as JWTs never go back. So its streams are erased now, while it still has JetStream.
   */
  async #purgeEarly(step: Step): Promise<void> {
    if (!(await this.#purge?.seesStreams(step.resolvers))) return;
    const patience = sleep(EARLY_PURGE_PATIENCE_MS, false, { ref: false });
    const allowed = await Promise.race([step.mayPurge().catch(() => false), patience]);
    if (!allowed || !step.undisturbed()) return;
    // A purge of its own, since clients can make streams again until the lock-out.
    await new Purge(this.#last.token.account).run(step.resolvers);
    await this.#purge?.seesStreams(step.resolvers);
  }

  /** Undefined once the servers that answer have no streams left. */
  async #erase(step: Step, purge: Purge): Promise<Next | undefined> {
    const { fleet } = step.resolvers;
    const isOwed = purge.pending(fleet).length > 0;
    if (isOwed) {
      if (!(await step.mayPurge())) return 'retry';
      if (!step.undisturbed()) return 'again';
      const erased = (await purge.run(step.resolvers)).map(({ name }) => name);
      if (erased.length > 0) step.note(`erased a deleted account's streams on ${listNames(erased)}`);
    }
    const remaining = isOwed ? purge.left : [];
    const away = this.#purgedAll ? [] : (this.#knownServers?.missingStorage(fleet, this.#last.token.account) ?? []);
    this.left = [...remaining, ...away.map((what) => `any streams on ${what} (it is away)`)];
    this.#purgedAll ||= this.left.length === 0;
    if (remaining.length > 0) return 'retry';
    return isOwed ? 'again' : undefined;
  }

  async #mayHaveStreams({ resolvers }: Step, token: Token): Promise<boolean> {
    if (!this.#knownServers) return true;
    return new KnownStreams().update(await listAllStreams(resolvers, this.#knownServers, token))?.length !== 0;
  }

  #allPresent({ resolvers }: Step): boolean {
    return this.#knownServers?.allPresent(resolvers.fleet, this.#last.token.account) ?? false;
  }

  async #remove({ resolvers, note }: Step): Promise<Next> {
    const answers = await resolvers.delete(this.wantedTombstone.tombstone.deleteRequest);
    this.#refusedRemoval = [...answers.keys()].filter((server) => answers.get(server));
    this.removed = this.#refusedRemoval.length === 0;
    const reason = [...answers.values()].find(Boolean);
    note(reason ? `a deleted account stays locked out in the resolvers: ${reason}` : 'removed a deleted account');
    return 'done';
  }
}

function isFull({ resolver }: Server): boolean {
  return resolver === 'full';
}
