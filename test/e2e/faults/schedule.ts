// From a seed to a list of steps. The same seed gives the same steps; only their timing differs between runs.
import { hash } from 'node:crypto';
import type { Fault } from './faults.ts';
import { ACCOUNTS, type Account, type Change, Model, RULES, SUBJECTS, TEAMS, USERS, probeOf } from './model.ts';

export type Step = Change | Fault | { do: 'pause'; ms: number } | { do: 'settle' };

const STEPS_PER_ROUND = 20;
const FAULT_KINDS = ['kill', 'freeze', 'delay', 'answer', 'dropReply', 'watches', 'nats', 'restartApiServer'] as const;
type FaultKind = (typeof FAULT_KINDS)[number];

export class Random {
  #draws = 0;

  constructor(readonly seed: number | string) {}

  below(bound: number) {
    return hash('sha256', `${this.seed} ${this.#draws++}`, 'buffer').readUInt32BE() % bound;
  }

  chance(percent: number) {
    return this.below(100) < percent;
  }

  pick<const T>(items: readonly T[]) {
    return items[this.below(items.length)]!;
  }

  some<T>(items: readonly T[], percent: number) {
    return items.filter(() => this.chance(percent));
  }

  weighted<T>(choices: [weight: number, make: () => T][]) {
    return this.pick(choices.flatMap(([weight, make]) => Array<() => T>(weight).fill(make)))();
  }
}

/** An account with the user through which the oracle looks into it. */
export const accountWithProbe = (name: string, set?: Partial<Account>): Change[] => [
  { do: 'account', name, set },
  { do: 'user', name: probeOf(name), set: { account: name, subject: 'feed.>' } },
];

const toggle = (list: string[], item: string) =>
  list.includes(item) ? list.filter((other) => other !== item) : [...list, item];

class Scheduler {
  readonly steps: Step[] = [];
  readonly #model = new Model();
  readonly #random: Random;
  /** Faults hide in several changes to one user, so the last one is often taken again. */
  #focus = USERS[0]!;
  #sticky = false;
  #keyNames = 0;

  constructor(seed: number) {
    this.#random = new Random(seed);
    for (const name of RULES) this.steps.push(this.#made({ do: 'rule', name, subject: 'r1' }));
    for (const name of ACCOUNTS) {
      for (const change of accountWithProbe(name, this.#newAccount(name))) this.steps.push(this.#made(change));
    }
    for (const name of USERS.slice(0, 4)) this.steps.push(this.#made(this.#newUser(name)));
    this.steps.push({ do: 'settle' });
  }

  /** A restart looks at every object again and hides a missed wake-up, so a round has only some kinds of fault. */
  round(length: number, required: FaultKind[]) {
    const random = this.#random;
    const kinds = [...required, ...random.some(FAULT_KINDS.slice(0, -1), 30)];
    this.steps.push({ do: 'replicas', count: kinds.includes('freeze') ? 2 : 1 });
    // Only now is it certain which claims are the account's last good ones.
    if (random.chance(25)) {
      const name = random.pick(ACCOUNTS);
      if (this.#model.accounts.has(name)) this.steps.push(this.#made({ do: 'account', name, set: { invalid: true } }));
    }
    const due = new Map(required.map((kind, index) => [Math.floor(((index + 0.5) * length) / required.length), kind]));
    const repeatable = kinds.filter((kind) => kind !== 'restartApiServer' && kind !== 'freeze');
    let mendIn = 0;
    for (let index = 0; index < length; index++) {
      const kind =
        due.get(index) ??
        (repeatable.length > 0 && random.chance(mendIn > 0 ? 10 : 45) ? random.pick(repeatable) : undefined);
      if (mendIn > 0 && (--mendIn === 0 || kind === 'freeze')) this.steps.push({ do: 'resume' });
      this.#sticky = mendIn > 0;
      this.steps.push(...(kind ? this.#fault(kind) : [this.#change()]));
      if (kind === 'kill' || kind === 'delay') mendIn ||= 1 + random.below(4);
      if (kind === 'freeze') mendIn = 3 + random.below(4);
      if (random.chance(60)) this.steps.push({ do: 'pause', ms: random.pick([10, 30, 100, 300, 1000]) });
    }
    this.steps.push({ do: 'settle' });
  }

  #fault(kind: FaultKind): Step[] {
    const random = this.#random;
    const write = () => ({ when: random.pick(['before', 'after']), nth: random.pick([1, 1, 1, 2, 2, 3, 4, 6]) });
    switch (kind) {
      case 'kill':
      case 'freeze':
      case 'delay':
      case 'dropReply':
      case 'restartApiServer':
        return [{ do: kind, ...write(), during: this.#change() }];
      case 'answer':
        return [{ do: kind, status: random.pick([409, 410, 429, 500]), times: 1 + random.below(6) }, this.#change()];
      case 'watches':
        return [
          random.chance(25) ? { do: 'cutWatches' } : { do: 'silenceWatches', of: random.pick(WATCHED) },
          this.#change(),
        ];
      case 'nats': {
        const action = random.pick(['stop', 'kill', 'wipe', 'start', 'start']);
        return [{ do: kind, action, servers: random.pick([[0], [1], [2], [0, 1], [0, 1, 2]]).slice() }, this.#change()];
      }
    }
  }

  #made(change: Change) {
    this.#model.apply(change);
    return change;
  }

  #change(): Change {
    const random = this.#random;
    if (random.chance(this.#sticky ? 10 : 50)) this.#focus = random.pick(USERS);
    const user = this.#model.users.get(this.#focus);
    const near = user && random.chance(60);
    return this.#made(
      random.weighted<Change>([
        [user ? 5 : 20, () => this.#userChange(this.#focus)],
        [4, () => this.#accountChange(near ? user.account : random.pick(ACCOUNTS))],
        [1, () => this.#ruleChange((near && user.rule) || random.pick(RULES))],
      ]),
    );
  }

  #newUser(name: string): Change {
    const random = this.#random;
    const set = { account: random.pick(ACCOUNTS), scoped: random.chance(30), rule: random.pick([null, ...RULES]) };
    return { do: 'user', name, set };
  }

  #userChange(name: string): Change {
    const random = this.#random;
    const user = this.#model.users.get(name);
    if (!user) return this.#newUser(name);
    const edit = (set: Partial<typeof user>): Change => ({ do: 'user', name, set });
    return random.weighted<Change>([
      [4, () => edit({ subject: random.pick(SUBJECTS.user) })],
      [2, () => edit({ rule: random.pick([null, ...RULES]) })],
      [2, () => edit({ scoped: !user.scoped })],
      [3, () => edit({ account: random.pick(ACCOUNTS) })],
      [3, () => edit({ rotate: user.rotate + 1 })],
      [user.invalid ? 8 : 1, () => edit({ invalid: !user.invalid })],
      [4, () => ({ do: 'loseSecret', name })],
      [4, () => ({ do: 'delete', kind: 'NatsUser', name, foreground: random.chance(25) })],
    ]);
  }

  #newAccount(name: string): Partial<Account> {
    const others = ACCOUNTS.filter((other) => other !== name);
    return { exportsTo: this.#random.some(others, 70), imports: this.#random.some(others, 70) };
  }

  #accountChange(name: string): Change {
    const random = this.#random;
    const account = this.#model.accounts.get(name);
    if (!account) return { do: 'account', name, set: this.#newAccount(name) };
    const edit = (set: Partial<Account>): Change => ({ do: 'account', name, set });
    const team = random.pick(TEAMS);
    const others = ACCOUNTS.filter((other) => other !== name);
    const { teams, scope } = account;
    const always: [number, () => Change][] = [
      [teams.includes(team) ? 3 : 8, () => edit({ teams: toggle(teams, team) })],
      [2, () => ({ do: 'label', team, account: name, allowed: !this.#model.labelled(team, name) })],
      [1, () => ({ do: 'delete', kind: 'NatsAccount', name, foreground: random.chance(25) })],
    ];
    if (account.invalid) return random.weighted([...always, [2, () => edit({ invalid: false })]]);
    return random.weighted<Change>([
      ...always,
      [3, () => edit({ signingKey: ++this.#keyNames })],
      [2, () => edit({ scopeKey: ++this.#keyNames })],
      [scope ? 2 : 6, () => edit({ scope: random.pick([null, ...SUBJECTS.scope]) })],
      [3, () => edit({ exportsTo: random.some(others, 70) })],
      [1, () => edit({ exportsTo: random.pick([null, 'anybody']) })],
      [2, () => edit({ imports: random.some(others, 80) })],
    ]);
  }

  #ruleChange(name: string): Change {
    if (this.#model.rules.has(name) && this.#random.chance(20)) return { do: 'delete', kind: 'NatsUserRule', name };
    return { do: 'rule', name, subject: this.#random.pick(SUBJECTS.rule) };
  }
}

/** Parts of a watch's path. One cache that lags behind the others is worse than all of them lagging. */
const WATCHED = ['', 'secrets', 'natsusers', 'natsaccounts', 'natsuserrules', 'configmaps'];

/** The first three rounds have every kind of fault between them. */
export function schedule(seed: number, changes: number): Step[] {
  const scheduler = new Scheduler(seed);
  const cycle: FaultKind[][] = [
    ['kill', 'nats', 'dropReply'],
    ['answer', 'watches', 'freeze'],
    ['delay', 'restartApiServer'],
    ['kill'],
    ['watches', 'delay', 'dropReply'],
    ['kill', 'nats'],
    [],
  ];
  for (let round = 0; round * STEPS_PER_ROUND < changes; round++) {
    scheduler.round(Math.min(STEPS_PER_ROUND, changes - round * STEPS_PER_ROUND), cycle[round % cycle.length]!);
  }
  return scheduler.steps;
}
