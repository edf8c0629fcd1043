// A tenant that fills an account's revocation list by deleting its users.
import { eventually } from '../../testbed/index.ts';
import { refOf } from './actions.ts';
import { claimsOf } from './history.ts';
import { TEAMS, accountWithProbe, probeOf } from './model.ts';
import { type Stage, awaitAdmitted } from './stage.ts';

/** In this order. Things settle before the last, while the account can still show who is revoked. */
export type FillStage = 'begin' | 'pause' | 'rotate' | 'overflow' | 'end';

/** Enough to fill a padded account's list to 70%, and then once more to over 100%. */
const GUESTS = 26;
const [BUSY, QUIET] = TEAMS as [string, string];

export class Crowding {
  #guests: string[] = [];
  #firstKey = '';

  constructor(
    readonly stage: Stage,
    readonly account: string,
  ) {}

  async begin() {
    const { actions } = this.stage;
    for (const change of accountWithProbe(this.account, { padded: true, scope: null })) await actions.make(change);
    // All at the start, because a paused namespace gets no more.
    this.#guests = Array.from({ length: GUESTS }, (_, index) => this.#user(BUSY, `guest-${index}`));
    const users = [this.#user(BUSY, 'resident'), ...this.#guests];
    for (const name of users) await this.#add(name);
    await awaitAdmitted(this.stage, users);
    this.#firstKey = (await this.#status()).signingKey;
  }

  async pause() {
    const { t, history, timeout } = this.stage;
    await this.#deleteUntil('pause a namespace', ({ pausedNamespaces }) => pausedNamespaces !== undefined);
    const [late, neighbour] = [this.#user(BUSY, 'late'), this.#user(QUIET, 'neighbour')];
    for (const name of [late, neighbour]) await this.#add(name);
    await awaitAdmitted(this.stage, [neighbour]);
    await t.condition(refOf('NatsUser', late), 'Ready', { status: 'False', reason: 'IssuingPaused', timeout });
    if (history.of(late).length > 0) throw new Error(`${late} got a credential in a paused namespace.`);
    await this.#delete(late);
    history.note('namespace paused');
  }

  async rotate() {
    const keysIn = (jwt: string): string[] => claimsOf(jwt).nats.signing_keys;
    await this.#deleteUntil('rotate', ({ jwt }) => keysIn(jwt).some((key) => key !== this.#firstKey));
    await this.#until('drop its old key and the revocations with it', ({ jwt }) => {
      const revoked = Object.keys(claimsOf(jwt).nats.revocations ?? {});
      // The guest that went while the rotation began may have had the new key.
      return !keysIn(jwt).includes(this.#firstKey) && revoked.length <= 2;
    });
    this.stage.history.note('rotated when full');
  }

  /** Whether a rotation or the deletions come first is a race, so the account is told not to rotate. */
  async overflow() {
    const { actions, history } = this.stage;
    await actions.make({ do: 'account', name: this.account, set: { rotateWhenFull: false } });
    for (const name of this.#guests.splice(0)) await this.#delete(name);
    await this.#until('overflow into a *', ({ jwt }) => claimsOf(jwt).nats.revocations?.['*'] > 0);
    history.note('overflowed');
  }

  async end() {
    for (const name of [this.#user(BUSY, 'resident'), this.#user(QUIET, 'neighbour'), probeOf(this.account)])
      await this.#delete(name);
    await this.stage.actions.make({ do: 'delete', kind: 'NatsAccount', name: this.account });
  }

  async #deleteUntil(what: string, reached: (status: any) => boolean) {
    const { t, timeout } = this.stage;
    while (!reached(await this.#status())) {
      const name = this.#guests.pop();
      if (!name) throw new Error(`All ${GUESTS} guests are deleted, and ${this.account} did not ${what}.`);
      await this.#delete(name);
      await t.gone(refOf('NatsUser', name), { timeout });
    }
  }

  #until(what: string, reached: (status: any) => boolean) {
    const options = { what: `${this.account} to ${what}`, timeout: this.stage.timeout };
    return eventually(async () => reached(await this.#status()), options);
  }

  async #status() {
    return (await this.stage.t.get(refOf('NatsAccount', this.account))).status;
  }

  #user(team: string, role: string) {
    return `${team}-${this.account}-${role}`;
  }

  #add(name: string) {
    return this.stage.actions.make({ do: 'user', name, set: { account: this.account } });
  }

  #delete(name: string) {
    return this.stage.actions.make({ do: 'delete', kind: 'NatsUser', name });
  }
}
