// Picks the next change to the cluster, from those whose outcome the model can tell.
import {
  ACCOUNTS,
  type Account,
  type Change,
  EXTERNAL,
  LOGINS,
  Model,
  PAYLOADS,
  PLANS,
  RULES,
  SUBJECTS,
  TEAMS,
  TTLS,
  USERS,
  VAULTS,
} from './model.ts';
import type { Random } from './random.ts';
import type { Step } from './schedule.ts';

/** With more of them renewing, the operator would never be quiet for as long as a comparison takes. */
const SHORT_LIVED = USERS.slice(0, 2);

const HOSTED = EXTERNAL[0]!;

const toggle = (list: string[], item: string) =>
  list.includes(item) ? list.filter((other) => other !== item) : [...list, item];

export class Changes {
  readonly #model = new Model();
  readonly #random: Random;
  /** Faults hide in several changes to one user, so the last one is often taken again. */
  #focus = USERS[0]!;
  #keyNames = 0;
  /** While there is a copy to go back to. */
  #goBack: (() => void) | undefined;

  constructor(random: Random) {
    this.#random = random;
  }

  made(change: Change) {
    this.#model.apply(change);
    return change;
  }

  /** Until `restore`, no account is made or deleted: a restore undoes neither on the servers. */
  copy() {
    this.#goBack = this.#model.copy();
  }

  restore() {
    this.#goBack!();
    this.#goBack = undefined;
  }

  /** Deletes the operator with every account and user, and applies them again. Each half is in any order. */
  prune(): [Change[], Change[]] {
    const { accounts, users, plans } = this.#model;
    const objects: [Change, Change][] = [[{ do: 'delete', kind: 'NatsOperator', name: 'root' }, { do: 'operator' }]];
    for (const [name, account] of accounts) {
      // A new account has no last good claims to fall back on.
      const set = { ...account, invalid: false, plan: plans.has(account.plan ?? '') ? account.plan : null };
      objects.push([
        { do: 'delete', kind: 'NatsAccount', name },
        { do: 'account', name, set },
      ]);
    }
    for (const [name, set] of users)
      objects.push([
        { do: 'delete', kind: 'NatsUser', name },
        { do: 'user', name, set },
      ]);
    const half = (index: 0 | 1) => this.#random.shuffled(objects).map((pair) => this.made(pair[index]));
    return [half(0), half(1)];
  }

  /** What leaves an account with its last good claims. Only in a settled state is it certain which those are. */
  setbacks(): Change[] {
    const random = this.#random;
    const [account, plan] = [random.pick(ACCOUNTS), random.pick(PLANS)];
    const changes: Change[] = [];
    if (random.chance(25) && this.#model.accounts.has(account)) {
      changes.push({ do: 'account', name: account, set: { invalid: true } });
    }
    if (random.chance(30) && this.#model.plans.has(plan)) {
      changes.push({ do: 'delete', kind: 'NatsAccountRule', name: plan });
    }
    return changes.map((change) => this.made(change));
  }

  /** An account that goes on rotating would never be quiet, so each schedule has to show its work, and ends. */
  settle(): Step[] {
    const rotating = [...this.#model.accounts].filter(([, { rotates }]) => rotates).map(([name]) => name);
    const ends = rotating.map((name) => this.made({ do: 'account', name, set: { rotates: false } }));
    return [...rotating.map((account): Step => ({ do: 'rotated', account })), ...ends, { do: 'settle' }];
  }

  /** One of the edits that the manual describes. The first of a run always drops a key. */
  operatorKeys(): Change {
    const [first, second] = this.#model.operatorKeys;
    const next = `key-${++this.#keyNames}`;
    const edits = second ? [[second, first!], [second, next], [next]] : [[first!, next], [next, first!], [next]];
    const names = this.#random.pick(first === 'primary' ? edits.slice(1) : edits);
    return this.made({ do: 'operatorKeys', names });
  }

  /** Another limit in a NatsAccountRule that is in use, if there is one. */
  planEdit(): Change | undefined {
    const { accounts, plans } = this.#model;
    const name = [...accounts.values()].find(({ plan, invalid }) => plan !== null && !invalid)?.plan;
    if (!name) return undefined;
    const payload = this.#random.pick(PAYLOADS.filter((limit) => limit !== plans.get(name)));
    return this.made({ do: 'plan', name, payload });
  }

  next(sticky: boolean): Change {
    const random = this.#random;
    if (random.chance(sticky ? 10 : 50)) this.#focus = random.pick(USERS);
    const user = this.#model.users.get(this.#focus);
    const near = user && random.chance(60);
    return this.made(
      random.weighted<Change>([
        [user ? 7 : 20, () => this.#userChange(this.#focus)],
        [6, () => this.#accountChange(near ? user.account : this.#account())],
        [1, () => this.#providerChange(random.pick(ACCOUNTS))],
        [1, () => ({ do: 'account', name: random.pick(VAULTS), set: { sharesWith: random.some(ACCOUNTS, 60) } })],
        [1, () => this.#ruleChange((near && user.rule) || random.pick(RULES))],
        [1, () => this.#planChange(random.pick(PLANS))],
      ]),
    );
  }

  newUser(name: string): Change {
    const random = this.#random;
    const set = { account: this.#account(), scoped: random.chance(30), rule: random.pick([null, ...RULES]) };
    const ttl = random.chance(50) ? this.#ttl(name) : null;
    return { do: 'user', name, set: { ...set, ttl, ownKey: random.chance(30) ? random.pick([1, 2]) : null } };
  }

  #account() {
    return this.#random.pick([...ACCOUNTS, ...ACCOUNTS, HOSTED]);
  }

  #ceiling() {
    const random = this.#random;
    const subjects = random.some(Object.values(SUBJECTS).flat(), 75);
    return random.chance(35) ? null : { subjects, maxTtl: random.pick([null, null, ...TTLS.long]) };
  }

  #providerChange(name: string): Change {
    const random = this.#random;
    const provider = this.#model.providers.get(name);
    if (provider && random.chance(20)) return { do: 'delete', kind: 'NatsIdentityProvider', name };
    if (provider && random.chance(20))
      return { do: 'provider', name, set: { ...provider, source: 1 - provider.source } };
    const grants = random.shuffled(LOGINS).slice(random.below(LOGINS.length));
    return { do: 'provider', name, set: { grants, source: provider?.source ?? 0 } };
  }

  #ttl(user: string) {
    return SHORT_LIVED.includes(user) && this.#random.chance(60) ? TTLS.short : this.#random.pick([null, ...TTLS.long]);
  }

  #plan() {
    return this.#random.pick([null, ...this.#model.plans.keys()]);
  }

  #userChange(name: string): Change {
    const random = this.#random;
    const user = this.#model.users.get(name);
    if (!user) return this.newUser(name);
    const edit = (set: Partial<typeof user>): Change => ({ do: 'user', name, set });
    return random.weighted<Change>([
      [4, () => edit({ subject: random.pick(SUBJECTS.user) })],
      [2, () => edit({ rule: random.pick([null, ...RULES]) })],
      [2, () => edit({ scoped: !user.scoped })],
      [3, () => edit({ account: this.#account() })],
      [3, () => edit({ rotate: user.rotate + 1 })],
      [3, () => edit({ ttl: this.#ttl(name) })],
      [2, () => edit({ ownKey: random.pick([null, 1, 2].filter((key) => key !== user.ownKey)) })],
      [user.invalid ? 8 : 1, () => edit({ invalid: !user.invalid })],
      [4, () => ({ do: 'loseSecret', name })],
      [4, () => ({ do: 'delete', kind: 'NatsUser', name, foreground: random.chance(25) })],
      [2, () => ({ do: 'delete', kind: 'NatsUser', name, stripped: true })],
    ]);
  }

  newAccount(name: string): Partial<Account> {
    if (name === HOSTED) return { scope: null, maxTtl: TTLS.external[0] };
    const others = ACCOUNTS.filter((other) => other !== name);
    const sharing = { exportsTo: this.#random.some(others, 70), imports: this.#random.some(others, 70) };
    // A Secret that was kept may still hold a key whose rotation was asked for.
    return {
      ...sharing,
      reads: this.#random.pick([null, ...VAULTS]),
      plan: this.#plan(),
      signingKey: ++this.#keyNames,
      scopeKey: ++this.#keyNames,
    };
  }

  #accountChange(name: string): Change {
    const random = this.#random;
    const account = this.#model.accounts.get(name);
    if (!account && this.#goBack) return this.#userChange(this.#focus);
    if (!account) return { do: 'account', name, set: this.newAccount(name) };
    const edit = (set: Partial<Account>): Change => ({ do: 'account', name, set });
    const team = random.pick(TEAMS);
    const others = ACCOUNTS.filter((other) => other !== name);
    const { teams, scope } = account;
    const always: [number, () => Change][] = [
      [teams.includes(team) ? 3 : 8, () => edit({ teams: toggle(teams, team) })],
      [2, () => ({ do: 'label', team, account: name, allowed: !this.#model.labelled(team, name) })],
      [4, () => edit({ ceiling: this.#ceiling() })],
      [this.#goBack ? 0 : 1, () => ({ do: 'delete', kind: 'NatsAccount', name, foreground: random.chance(25) })],
    ];
    if (name === HOSTED) {
      return random.weighted([
        ...always,
        [3, () => edit({ signingKey: account.signingKey + 1 })],
        [2, () => edit({ maxTtl: random.pick(TTLS.external) })],
      ]);
    }
    always.push([2, () => edit({ plan: this.#plan() })]);
    if (account.invalid) return random.weighted([...always, [2, () => edit({ invalid: false })]]);
    if (this.#model.isStuck(name)) return random.weighted([...always, [2, () => this.#planChange(account.plan!)]]);
    return random.weighted<Change>([
      ...always,
      [3, () => edit({ signingKey: ++this.#keyNames })],
      [2, () => edit({ scopeKey: ++this.#keyNames })],
      [scope ? 2 : 6, () => edit({ scope: random.pick([null, ...SUBJECTS.scope]) })],
      [3, () => edit({ exportsTo: random.some(others, 70) })],
      [1, () => edit({ exportsTo: random.pick([null, 'anybody']) })],
      [2, () => edit({ imports: random.some(others, 80) })],
      [2, () => edit({ reads: random.pick([null, ...VAULTS]) })],
      [2, () => edit({ rotates: !account.rotates })],
    ]);
  }

  #planChange(name: string): Change {
    const { accounts, plans } = this.#model;
    const unused = plans.has(name) && ![...accounts.values()].some(({ plan }) => plan === name);
    if (unused && this.#random.chance(30)) return { do: 'delete', kind: 'NatsAccountRule', name };
    return { do: 'plan', name, payload: this.#random.pick(PAYLOADS) };
  }

  #ruleChange(name: string): Change {
    if (this.#model.rules.has(name) && this.#random.chance(20)) return { do: 'delete', kind: 'NatsUserRule', name };
    return { do: 'rule', name, subject: this.#random.pick(SUBJECTS.rule) };
  }
}
