// The states that the cluster has been in since things last settled. The operator may have seen any of them, or none.
import type { Credential } from './history.ts';
import { type Account, type Model, type Provider, TEAMS, exceeds } from './model.ts';

export interface State {
  accounts: Map<string, Account>;
  providers: Map<string, Provider>;
  /** Each `account team` that may have users. */
  allowed: string[];
}

export class Interim {
  states: State[] = [];
  /** Whether a restore lies in between. */
  restored = false;

  constructor(readonly model: Model) {}

  changed() {
    const { model } = this;
    const allowed = [...model.accounts.keys()].flatMap((account) =>
      TEAMS.filter((team) => !model.barrier(account, team, false)).map((team) => `${account} ${team}`),
    );
    this.states.push({ accounts: new Map(model.accounts), providers: new Map(model.providers), allowed });
  }

  rewound() {
    this.restored = true;
    this.changed();
  }

  settled() {
    this.states = [];
    this.restored = false;
    this.changed();
  }

  versionsOf(account: string) {
    return [...new Set(this.states.flatMap(({ accounts }) => accounts.get(account) ?? []))];
  }

  /** A ceiling applies at once and a scope once it is signed, so any ceiling may have met any scope. */
  wasBeyondCeiling(account: string, { user, subjects, iat, exp }: Credential) {
    const beyond = ({ ceiling }: Account, { scope }: Account) =>
      exceeds(ceiling, user, subjects.length > 0 ? subjects : [scope ?? ''], exp - iat);
    const now = this.model.accounts.get(account)!;
    if (beyond(now, now)) return 'still';
    const versions = this.versionsOf(account);
    return versions.some((one) => versions.some((other) => beyond(one, other))) ? 'earlier' : undefined;
  }

  /** Judged at the write, because a JWT of an external account cannot be taken back. */
  whyNotIssued(account: string, team: string, lifetime: number) {
    if (!this.states.some(({ allowed }) => allowed.includes(`${account} ${team}`))) return 'its namespace is withdrawn';
    return this.versionsOf(account).some(({ maxTtl }) => lifetime <= maxTtl!) ? undefined : `it lasts ${lifetime} s`;
  }
}
