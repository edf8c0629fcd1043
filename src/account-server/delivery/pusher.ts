// Brings the servers to one JWT, a step at a time. Every step starts by looking at what they hold.
import type { Delivery } from '../../api/account.ts';
import type { Fleet } from '../servers/fleet.ts';
import { type Answers, type Holdings, REPLY_TIMEOUT_MS, type Resolvers } from '../servers/resolvers.ts';
import { type Server, mustLoad } from '../servers/server.ts';
import { type DeliveryState, deliveryOf, deliveryState, tooLong, untrusted } from './delivery-state.ts';
import type { Enforcement } from './enforcement.ts';
import { Token } from './wanted.ts';

/** `again`: take another step now. `retry`: later, with backoff. `done`: at the next check. */
export type Next = 'again' | 'retry' | 'done';

export interface Step {
  resolvers: Resolvers;
  /** Without it, nobody asks whether the servers act on what they have. */
  enforcement?: Enforcement;
  /** What status said was not in force when this process first saw the account. */
  notInForce?: string;
  /** False once the wanted JWT has changed, or somebody else has pushed another, since the step began. */
  undisturbed(): boolean;
  /** Asks the source of truth whether our JWT is still the one that counts. */
  confirm(): Promise<boolean>;
  /** Asks the source of truth whether the account is still to be purged. */
  mayPurge(): Promise<boolean>;
  /** A server holds this JWT, which is not older than ours. */
  sawRival?(jwt: string): void;
  /** Whether an older JWT may be replaced. Without it, any may. */
  mayReplace?(jwt: string): boolean;
  /** Whether this JWT has to stay until the operator has merged it into ours. */
  awaitsMerge?(jwt: string): Promise<boolean>;
  report(delivery: Delivery): void;
  note(message: string): void;
}

/** After this long, other pushes may be waiting unread in our socket. */
const CATCH_UP_AFTER_MS = 250;
/** A look is not acted on after this long: the process must have been stalled. */
const LOOK_LIFETIME_MS = REPLY_TIMEOUT_MS + 1000;
/** An ordinary push, then a forced one. */
const PUSHES_PER_ROUND = 2;

export class Pusher {
  readonly token: Token;
  /** Whether the servers have been sent the JWT, or had it already. */
  offered = false;
  #resolvers: Resolvers | undefined;
  #pushes = 0;
  #answers: Answers | undefined;
  /** JWTs not older than ours that were on a server before the source of truth confirmed ours. */
  #overruled: string[] = [];
  /** The servers that have acknowledged the JWT. Of one that is not inspected, this is all that we know. */
  #acknowledged: Server[] = [];
  /** Those of them that were made to load the account, could not, and so dropped the JWT. */
  #skipped: Server[] = [];
  /** The servers that were made to load the account in this round. */
  #loaded: Server[] = [];

  constructor(token: Token) {
    this.token = token;
  }

  get isBetweenRounds(): boolean {
    return this.#pushes === 0;
  }

  /** The source of truth has confirmed our JWT after this one was seen. */
  overrule(jwt: string): void {
    this.#overruled.push(jwt);
  }

  /** Somebody has pushed another JWT, so earlier acknowledgements say nothing. */
  doubt(): void {
    this.#acknowledged = [];
  }

  async deliver(step: Step): Promise<Next> {
    const { token } = this;
    const { resolvers, enforcement } = step;
    if (this.reportObstacle(step)) return 'done';
    const holdings = await this.look(step, true);
    const { delivery, wantsPush } = this.deliveryState(step, holdings, token.expired);
    if (wantsPush && this.mayPushAgain()) return this.push(step, holdings);
    const finding = await enforcement?.assess(resolvers, token, holdings, step.notInForce);
    if (finding === 'look') return 'again';
    if (finding === 'push') return this.push(step, holdings, true);
    this.endRound(step, { ...delivery, ...finding });
    // A cache may manage to load the account next time.
    this.#acknowledged = this.#acknowledged.filter((server) => !this.#skipped.includes(server));
    const { fleet } = resolvers;
    const reachable = fleet.holders(token.account).filter((server) => this.#canReach(fleet, server));
    return delivery.confirmed < reachable.length ? 'retry' : 'done';
  }

  /** Why no server can be given the JWT. */
  obstacle(fleet: Fleet): string | undefined {
    const { token } = this;
    if (fleet.trusting(token.issuer).length === 0) return untrusted(token);
    return token.jwt.length > fleet.pushLimit.directories ? tooLong(token, fleet.pushLimit.directories) : undefined;
  }

  reportObstacle({ resolvers: { fleet }, report }: Step): boolean {
    const reason = this.obstacle(fleet);
    if (!reason) return false;
    this.offered = true;
    report(deliveryOf(this.token, fleet.holders(this.token.account).length, 0, reason));
    return true;
  }

  isAcknowledged(fleet: Fleet): boolean {
    return fleet.holders(this.token.account).every((server) => this.#acknowledged.includes(server));
  }

  /** In what it returns, acknowledgements stand in for the servers that are not inspected. */
  async look({ resolvers, enforcement }: Step, load: boolean): Promise<Holdings> {
    if (this.#resolvers !== resolvers) {
      this.#resolvers = resolvers;
      this.#pushes = 0;
      this.#answers = undefined;
    }
    const { token } = this;
    const { fleet } = resolvers;
    const look = (): Promise<Holdings> => resolvers.look(token.account, token.jetStream !== undefined);
    let holdings = await look();
    const unloaded = fleet.holders(token.account).filter((server) => {
      if (!load || !mustLoad(server, token.account)) return false;
      if (fleet.inspected.has(server)) {
        return this.#canReach(fleet, server) && holdings.live.has(server) && !holdings.live.get(server);
      }
      return holdings.storage.has(server) && !this.#acknowledged.includes(server) && !this.#loaded.includes(server);
    });
    if (unloaded.length > 0) {
      this.#loaded.push(...(await resolvers.load(token.account, unloaded)));
      holdings = await look();
    }
    for (const [server, loaded] of holdings.live) {
      if (loaded || this.#loaded.includes(server)) server.bundle?.set(token.account, loaded !== undefined);
    }
    for (const server of holdings.storage.keys()) {
      if (fleet.inspected.has(server)) continue;
      if (!this.#acknowledged.includes(server)) holdings.live.set(server, { jwt: '', expired: false });
      else holdings.live.set(server, this.#skipped.includes(server) ? undefined : { jwt: token.jwt, expired: false });
    }
    enforcement?.observe(token, holdings);
    return holdings;
  }

  deliveryState({ resolvers }: Step, holdings: Holdings, absenceIsFine: boolean): DeliveryState {
    return deliveryState(this.token, resolvers.fleet, holdings, this.#answers, absenceIsFine);
  }

  mayPushAgain(): boolean {
    const refused = [...(this.#answers?.values() ?? [])].some(Boolean);
    return this.#pushes < (refused ? 1 : PUSHES_PER_ROUND);
  }

  endRound(step: Step, delivery: Delivery): void {
    this.offered = true;
    this.#pushes = 0;
    this.#answers = undefined;
    this.#overruled = [];
    this.#loaded = [];
    step.report(delivery);
  }

  /** An update replaces whatever a server holds, so all that keeps JWTs from going backwards is here. */
  async push(step: Step, holdings: Holdings, force = this.#pushes > 0): Promise<Next> {
    const { token } = this;
    const { resolvers } = step;
    if (holdings.live.size === 0) return 'retry';
    const held = new Set([...holdings.stored, ...[...holdings.live.values()].map((loaded) => loaded?.jwt)]);
    const others = [...held].filter((jwt): jwt is string => Boolean(jwt) && jwt !== token.jwt);
    for (const jwt of others) if (await step.awaitsMerge?.(jwt)) return 'retry';
    const rivals = others.filter((jwt) => !isOlder(jwt, token));
    if (rivals.some((jwt) => !this.#overruled.includes(jwt))) {
      for (const jwt of rivals) step.sawRival?.(jwt);
      if (!(await step.confirm())) return 'retry';
      this.#overruled = rivals;
      step.note('replacing a later JWT that did not come from the cluster');
      return 'again';
    }
    if (others.some((jwt) => step.mayReplace?.(jwt) === false)) return 'retry';
    if (!(await this.isStillTrue(step, holdings))) return 'again';
    const { answers, skipped } = await resolvers.push(token.account, token.jwt, force);
    this.#pushes++;
    this.#answers = answers;
    this.offered ||= answers.size > 0;
    this.#noteAnswers(resolvers.fleet, answers, skipped);
    // Another JWT may have reached a server after ours.
    if (!step.undisturbed()) this.doubt();
    return 'again';
  }

  async isStillTrue(step: Step, { askedAt }: Holdings): Promise<boolean> {
    if (performance.now() - askedAt > CATCH_UP_AFTER_MS) await step.resolvers.link.flush();
    return performance.now() - askedAt < LOOK_LIFETIME_MS && step.undisturbed();
  }

  #noteAnswers(fleet: Fleet, answers: Answers, skipped: Server[]): void {
    // A server that skipped the JWT without having tried to load the account may still have an old copy.
    const hasTried = (server: Server): boolean => this.#loaded.includes(server) || this.#skipped.includes(server);
    const telling = [...answers.keys()].filter(
      (server) => fleet.inspected.has(server) || !skipped.includes(server) || hasTried(server),
    );
    for (const server of telling) {
      if (!fleet.inspected.has(server)) server.bundle?.set(this.token.account, !skipped.includes(server));
    }
    const counting = telling.filter((server) => server.bundle?.get(this.token.account) !== false);
    this.#acknowledged = counting.filter((server) => !answers.get(server));
    this.#skipped = counting.filter((server) => skipped.includes(server) && !fleet.inspected.has(server));
  }

  #canReach(fleet: Fleet, server: Server): boolean {
    return server.trustedKeys.includes(this.token.issuer) && this.token.jwt.length <= fleet.pushLimitOf(server);
  }
}

/** A JWT that we cannot read may come from a newer version, so it does not pass for older. */
function isOlder(jwt: string, ours: Token): boolean {
  const { account, issuedAt } = new Token(jwt);
  return account !== '' && issuedAt < ours.issuedAt;
}
