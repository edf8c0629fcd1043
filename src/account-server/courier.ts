// Brings the servers to one JWT or one tombstone, a step at a time. Every step starts by looking at what they hold.
import type { Delivery } from '../api/account.ts';
import { deliveryOf, judge, untrusted } from './judge.ts';
import { type Answers, type Holdings, REPLY_TIMEOUT_MS, type Resolvers } from './resolvers.ts';
import { type Server, mustLoad } from './survey.ts';
import { type Deletion, Token } from './wanted.ts';

/** `again`: take another step now. `retry`: later, with backoff. `done`: at the next check. */
export type Next = 'again' | 'retry' | 'done';

export interface Step {
  resolvers: Resolvers;
  /** False once the wanted JWT has changed, or somebody else has pushed another, since the step began. */
  undisturbed(): boolean;
  /** Asks the source of truth whether our JWT is still the one that counts. */
  confirm(): Promise<boolean>;
  /** A server holds this JWT, which is not older than ours. */
  sawRival?(jwt: string): void;
  /** Whether an older JWT may be replaced. Without it, any may. */
  mayReplace?(jwt: string): boolean;
  /** Whether this JWT has to stay until the operator has merged it into ours. */
  awaitsMerge?(jwt: string): boolean;
  everyServerPresent(): boolean;
  report(delivery: Delivery): void;
  note(message: string): void;
}

/** After this long, other pushes may be waiting unread in our socket. */
const CATCH_UP_AFTER_MS = 250;
/** A look is not acted on after this long: the process must have been stalled. */
const LOOK_LIFETIME_MS = REPLY_TIMEOUT_MS + 1000;
/** An ordinary push, then a forced one. */
const PUSHES_PER_ROUND = 2;

export class Courier {
  readonly token: Token;
  /** Whether the servers have been sent the JWT, or had it already. */
  offered = false;
  /** For a tombstone: whether the account was removed from the resolvers. */
  removed = false;
  /** For a tombstone: whether every server was present and refused the account, at the last look. */
  finished = false;
  #resolvers: Resolvers | undefined;
  #pushes = 0;
  #answers: Answers | undefined;
  /** JWTs not older than ours that were on a server before the source of truth confirmed ours. */
  #overruled: string[] = [];
  #lockedOut: Server[] = [];
  #purged: readonly Server[] = [];
  #refusedRemoval: Server[] = [];

  constructor(token: Token) {
    this.token = token;
  }

  /** The source of truth has confirmed our JWT after this one was seen. */
  overrule(jwt: string): void {
    this.#overruled.push(jwt);
  }

  async deliver(step: Step): Promise<Next> {
    const { token } = this;
    if (this.#isUndeliverable(step)) return 'done';
    const holdings = await this.#look(step, true);
    const { delivery, wantsPush } = judge(token, step.resolvers.servers, holdings, this.#answers, token.expired);
    if (wantsPush && this.#mayPushAgain()) return this.#push(step, holdings);
    this.#endRound(step, delivery);
    return delivery.confirmed < step.resolvers.trusting(token.issuer).length ? 'retry' : 'done';
  }

  async bury(step: Step, { tombstone }: Deletion): Promise<Next> {
    const { resolvers } = step;
    const { servers } = resolvers;
    this.finished = false;
    if (this.#isUndeliverable(step)) return 'done';
    // Also when no server has the account: the stored lock-out is what beats the copy of one that is away.
    const unacknowledged = servers.some((server) => !this.#lockedOut.includes(server));
    if (unacknowledged) this.removed = false;
    const holdings = await this.#look(step, unacknowledged);
    const { delivery, wantsPush } = judge(this.token, servers, holdings, this.#answers, true);
    const unguarded = holdings.stored.length === 0 && !this.removed && servers.some(isFull);
    if ((wantsPush || unacknowledged || unguarded) && this.#mayPushAgain()) {
      this.removed = false;
      // Whatever another JWT admitted may have made streams.
      if (wantsPush) this.#purged = [];
      return this.#push(step, holdings);
    }
    this.#endRound(step, delivery);

    if (tombstone.purge && servers.some((server) => server.jetStream && !this.#purged.includes(server))) {
      if (!(await step.confirm())) return 'retry';
      if (!step.undisturbed()) return 'again';
      await resolvers.purge(tombstone.account);
      this.#purged = servers;
      step.note("erased a deleted account's streams");
      return 'again';
    }
    if (wantsPush || unacknowledged) return 'retry';
    if (delivery.confirmed < servers.length || !step.everyServerPresent()) return 'done';
    this.finished = true;
    if (servers.some((server) => this.#refusedRemoval.includes(server))) return 'done';
    if (this.removed && holdings.stored.length === 0) return 'done';
    return (await this.#isStillTrue(step, holdings)) ? this.#remove(step, tombstone.deleteRequest) : 'again';
  }

  async #remove({ resolvers, note }: Step, request: string): Promise<Next> {
    const answers = await resolvers.delete(request);
    this.#refusedRemoval = [...answers.keys()].filter((server) => answers.get(server));
    this.removed = this.#refusedRemoval.length === 0;
    const reason = [...answers.values()].find(Boolean);
    note(reason ? `a deleted account stays locked out in the resolvers: ${reason}` : 'removed a deleted account');
    return 'done';
  }

  #isUndeliverable({ resolvers, report }: Step): boolean {
    const { token } = this;
    const { maxPayload } = resolvers.link;
    let reason: string | undefined;
    if (resolvers.trusting(token.issuer).length === 0) reason = untrusted(token);
    else if (token.jwt.length > maxPayload) {
      reason = `the JWT has ${token.jwt.length} bytes and NATS accepts ${maxPayload}; raise max_payload or put less in the account`;
    }
    if (!reason) return false;
    this.offered = true;
    report(deliveryOf(token, resolvers.servers.length, 0, reason));
    return true;
  }

  async #look({ resolvers }: Step, load: boolean): Promise<Holdings> {
    if (this.#resolvers !== resolvers) {
      this.#resolvers = resolvers;
      this.#pushes = 0;
      this.#answers = undefined;
    }
    const { account, issuer } = this.token;
    const holdings = await resolvers.look(account);
    const unloaded = resolvers
      .trusting(issuer)
      .filter((server) => mustLoad(server, account) && holdings.live.has(server) && !holdings.live.get(server));
    if (!load || unloaded.length === 0) return holdings;
    await resolvers.load(account, unloaded);
    return resolvers.look(account);
  }

  #mayPushAgain(): boolean {
    const refused = [...(this.#answers?.values() ?? [])].some(Boolean);
    return this.#pushes < (refused ? 1 : PUSHES_PER_ROUND);
  }

  #endRound(step: Step, delivery: Delivery): void {
    this.offered = true;
    this.#pushes = 0;
    this.#answers = undefined;
    this.#overruled = [];
    step.report(delivery);
  }

  /** An update replaces whatever a server holds, so all that keeps JWTs from going backwards is here. */
  async #push(step: Step, holdings: Holdings): Promise<Next> {
    const { token } = this;
    const { resolvers } = step;
    if (holdings.live.size === 0) return 'retry';
    const held = new Set([...holdings.stored, ...[...holdings.live.values()].map((loaded) => loaded?.jwt)]);
    if ([...held].some((jwt) => jwt && jwt !== token.jwt && step.awaitsMerge?.(jwt))) return 'retry';
    const rivals = [...held].filter((jwt): jwt is string => Boolean(jwt) && jwt !== token.jwt && !isOlder(jwt!, token));
    if (rivals.some((jwt) => !this.#overruled.includes(jwt))) {
      for (const jwt of rivals) step.sawRival?.(jwt);
      if (!(await step.confirm())) return 'retry';
      this.#overruled = rivals;
      step.note('replacing a later JWT that did not come from the cluster');
      return 'again';
    }
    if ([...held].some((jwt) => jwt && jwt !== token.jwt && step.mayReplace?.(jwt) === false)) return 'retry';
    if (!(await this.#isStillTrue(step, holdings))) return 'again';
    const answers = await resolvers.push(token.account, token.jwt, this.#pushes > 0);
    this.#pushes++;
    this.#answers = answers;
    this.#lockedOut = [...answers.keys()].filter((server) => !answers.get(server));
    this.offered ||= answers.size > 0;
    return 'again';
  }

  async #isStillTrue(step: Step, { askedAt }: Holdings): Promise<boolean> {
    if (performance.now() - askedAt > CATCH_UP_AFTER_MS) await step.resolvers.link.flush();
    return performance.now() - askedAt < LOOK_LIFETIME_MS && step.undisturbed();
  }
}

function isFull({ resolver }: Server): boolean {
  return resolver === 'full';
}

/** A JWT that we cannot read may come from a newer version, so it does not pass for older. */
function isOlder(jwt: string, ours: Token): boolean {
  const { account, issuedAt } = new Token(jwt);
  return account !== '' && issuedAt < ours.issuedAt;
}
