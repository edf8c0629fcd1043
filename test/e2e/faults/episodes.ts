// The steps of faults that take a while. A round spreads their parts between its random changes and other faults.
import type { Changes } from './changes.ts';
import { ACCOUNTS, type Change, EXTERNAL, LOGINS, TEAMS, VAULTS } from './model.ts';
import type { Random } from './random.ts';
import type { Target } from './refusals.ts';
import type { Step } from './schedule.ts';

export const EPISODES = [
  ...(['refuseSecrets', 'refuseAccountStatus', 'refuseUserStatus', 'refuseConfigMaps'] as const),
  ...(['strip', 'stripVault', 'fill', 'deleteWithHolderStopped', 'deleteWithNatsStopped', 'restore', 'prune'] as const),
];
/** These are no faults. They make sure that a short run has what random changes bring about only now and then. */
export const PROMPTS = ['narrowCeiling', 'withdrawExternal', 'rotateOnSchedule', 'removeGrant'] as const;
export type Episode = (typeof EPISODES)[number] | (typeof PROMPTS)[number];

/** Called when its turn has come, since it may go by the state at that point. */
type Part = () => Step[];

const CODES = [403, 409, 422, 500, 503] as const;
const NOTHING: Part = () => [];
const ALL_SERVERS = [0, 1, 2];

export class Episodes {
  #count = 0;

  constructor(
    readonly random: Random,
    readonly changes: Changes,
  ) {}

  partsOf(episode: Episode): Part[] {
    const parts = this.#parts(episode);
    const last = parts.pop();
    const end: Step[] = EPISODES.some((fault) => fault === episode) ? [{ do: 'endured', episode }] : [];
    return last ? [...parts, () => [...last(), ...end]] : [];
  }

  #parts(episode: Episode): Part[] {
    const number = ++this.#count;
    switch (episode) {
      case 'refuseSecrets':
        return this.#refuse('Secrets', number);
      case 'refuseAccountStatus':
        return this.#refuse('account status', number);
      case 'refuseUserStatus':
        return this.#refuse('user status', number);
      case 'refuseConfigMaps':
        return this.#refuse('ConfigMaps', number);
      case 'strip':
        return [() => this.#strip(`team-a-seen-${number}`, false), () => this.#strip(`team-a-unseen-${number}`, true)];
      case 'stripVault':
        return [() => this.#stripVault(VAULTS[1]!)];
      case 'fill':
        return (['begin', 'pause', 'rotate', 'overflow'] as const).map((stage) => () => {
          const steps: Step[] = [{ do: 'fill', stage, account: `crowded-${number}` }];
          return stage === 'overflow'
            ? [...steps, ...this.changes.settle(), { do: 'fill', stage: 'end', account: `crowded-${number}` }]
            : steps;
        });
      case 'deleteWithHolderStopped':
        return [() => this.#deleteVault('holder')];
      case 'deleteWithNatsStopped':
        return [() => this.#deleteVault('all')];
      case 'narrowCeiling':
        return [() => this.#narrowCeiling(VAULTS[0]!, 'team-a-greedy')];
      case 'withdrawExternal':
        return [() => this.#withdrawExternal(EXTERNAL[1]!, 'team-a-renter')];
      case 'rotateOnSchedule':
        return [() => this.#made({ do: 'account', name: VAULTS[0]!, set: { rotates: true } })];
      case 'removeGrant':
        return [() => this.#made({ do: 'provider', name: ACCOUNTS[0]!, set: { grants: LOGINS.slice(1), source: 0 } })];
      // These two lie around a round.
      case 'restore':
      case 'prune':
        return [];
    }
  }

  /** Makes sure that the copy has a user who is deleted afterwards. */
  copy(): Step[] {
    const name = `team-a-copied-${++this.#count}`;
    const user = this.changes.made({ do: 'user', name, set: { account: VAULTS[0] } });
    this.changes.copy();
    return [user, { do: 'settle' }, { do: 'copy' }, this.changes.made({ do: 'delete', kind: 'NatsUser', name })];
  }

  restore(): Step[] {
    this.changes.restore();
    return [{ do: 'restore' }, { do: 'endured', episode: 'restore' }];
  }

  prune(): Step[] {
    const { random } = this;
    const [deletions, applications] = this.changes.prune();
    const steps = deletions.flatMap((change): Step[] =>
      random.chance(20) ? [change, { do: 'pause', ms: 300 }] : [change],
    );
    if (random.chance(50)) steps.splice(random.below(steps.length), 0, { do: 'down' });
    const vaults = VAULTS.map((account): Step => ({ do: 'protected', account }));
    return [...steps, { do: 'pruned' }, ...vaults, ...applications, { do: 'endured', episode: 'prune' }];
  }

  #made(...changes: Change[]) {
    return changes.map((change) => this.changes.made(change));
  }

  /** Under the JWT of a user that cannot be given a narrower one. */
  #narrowCeiling(account: string, name: string): Step[] {
    return [
      ...this.#made({ do: 'account', name: account, set: { ceiling: null } }),
      ...this.#made({ do: 'user', name, set: { account, subject: 'u2', invalid: false } }),
      { do: 'admitted', users: [name] },
      ...this.#made({ do: 'user', name, set: { invalid: true } }),
      ...this.#made({ do: 'account', name: account, set: { ceiling: { subjects: ['u1'], maxTtl: null } } }),
    ];
  }

  /** Its JWTs are so short that one would soon be renewed, if the withdrawal did not stop that. */
  #withdrawExternal(account: string, name: string): Step[] {
    return [
      ...this.#made({ do: 'account', name: account, set: { teams: TEAMS, scope: null, maxTtl: 8 } }),
      ...this.#made({ do: 'user', name, set: { account } }),
      { do: 'admitted', users: [name] },
      ...this.#made({ do: 'account', name: account, set: { teams: [] } }),
    ];
  }

  /** The empty parts leave room for random changes while it lasts. */
  #refuse(target: Target, number: number): Part[] {
    const refusal = { target, status: this.random.pick(CODES), account: `witness-${number}` };
    return [() => [{ do: 'refuse', ...refusal }], NOTHING, NOTHING, () => [{ do: 'allow', ...refusal }]];
  }

  /** A user of an account that stays, and a tenant's account whose user stays. */
  #strip(name: string, unseen: boolean): Step[] {
    const [account, member] = [`${name}-account`, `${name}-member`];
    return [
      ...this.#made({ do: 'user', name, set: { account: VAULTS[0] } }, { do: 'account', name: account }),
      ...this.#made({ do: 'user', name: member, set: { account } }),
      { do: 'admitted', users: [name, member] },
      ...(unseen ? [{ do: 'down' } as const] : []),
      ...this.#made({ do: 'delete', kind: 'NatsUser', name, stripped: true }),
      ...this.#made({ do: 'delete', kind: 'NatsAccount', name: account, stripped: true }),
      { do: 'resume' },
    ];
  }

  #stripVault(account: string): Step[] {
    return [
      { do: this.random.pick(['down', 'resume']) },
      this.changes.made({ do: 'delete', kind: 'NatsAccount', name: account, stripped: true }),
      ...([{ do: 'resume' }, { do: 'pause', ms: 1000 }] as const),
      this.changes.made({ do: 'account', name: account }),
    ];
  }

  #deleteVault(stopped: 'holder' | 'all'): Step[] {
    const account = this.random.pick(VAULTS);
    return [
      { do: 'stopFor', account, stopped },
      this.changes.made({ do: 'delete', kind: 'NatsAccount', name: account }),
      { do: 'protected', account, stopped },
      { do: 'nats', action: 'start', servers: ALL_SERVERS },
      // Long enough, at times, for the lock-out to reach the servers.
      { do: 'pause', ms: this.random.pick([0, 2000]) },
      this.changes.made({ do: 'account', name: account }),
    ];
  }
}
