// From a seed to a list of steps. The same seed gives the same steps; only their timing differs between runs.
import { Changes } from './changes.ts';
import { EPISODES, type Episode, Episodes, PROMPTS } from './episodes.ts';
import type { Fault } from './faults.ts';
import {
  ACCOUNTS,
  type Change,
  EXTERNAL,
  LOGINS,
  PAYLOADS,
  PLANS,
  RULES,
  USERS,
  VAULTS,
  accountWithProbe,
} from './model.ts';
import { Random } from './random.ts';
import type { Trap } from './traps.ts';
import type { Trial } from './trials.ts';

export type Step = Change | Fault | Trial | { do: 'pause'; ms: number } | { do: 'settle' };

const STEPS_PER_ROUND = 20;
const FAULT_KINDS = [
  'kill',
  'freeze',
  'delay',
  'answer',
  'dropReply',
  'trap',
  'watches',
  'nats',
  'restartApiServer',
] as const;
type FaultKind = (typeof FAULT_KINDS)[number];

class Scheduler {
  readonly steps: Step[] = [];
  readonly #random: Random;
  readonly #changes: Changes;
  readonly #episodes: Episodes;
  /** While the operator is held up, changes keep to one user. */
  #sticky = false;
  /** Whether the next change edits the operator's keys. */
  #rotates = false;
  #restarts = 0;

  constructor(seed: number) {
    this.#random = new Random(seed);
    const changes = (this.#changes = new Changes(this.#random));
    this.#episodes = new Episodes(this.#random, changes);
    for (const name of PLANS) this.steps.push(changes.made({ do: 'plan', name, payload: PAYLOADS[0]! }));
    for (const name of RULES) this.steps.push(changes.made({ do: 'rule', name, subject: 'r1' }));
    for (const name of ACCOUNTS) {
      for (const change of accountWithProbe(name, changes.newAccount(name))) this.steps.push(changes.made(change));
    }
    const [hosted, first, vault] = [EXTERNAL[0]!, ACCOUNTS[0]!, VAULTS[0]!];
    this.steps.push(changes.made({ do: 'account', name: hosted, set: changes.newAccount(hosted) }));
    this.steps.push(changes.made({ do: 'provider', name: first, set: { grants: LOGINS, source: 0 } }));
    for (const name of USERS.slice(0, 4)) this.steps.push(changes.made(changes.newUser(name)));
    for (const name of VAULTS) this.steps.push(...accountWithProbe(name).map((change) => changes.made(change)));
    this.steps.push(changes.made({ do: 'account', name: vault, set: { sharesWith: ACCOUNTS.slice(0, 2) } }));
    this.steps.push(changes.made({ do: 'account', name: first, set: { reads: vault } }));
    this.steps.push(...VAULTS.map((account) => ({ do: 'stream', account }) as const), { do: 'settle' });
  }

  /** A restart looks at every object again and hides a missed wake-up, so a round has only some kinds of fault. */
  round(length: number, required: FaultKind[], rotates: boolean, given?: Episode[]) {
    const random = this.#random;
    // A restore would bring back operator keys that the servers have dropped.
    const episodes =
      given ??
      random.shuffled(random.some([...PROMPTS, ...EPISODES], 25)).filter((each) => !rotates || each !== 'restore');
    const restores = episodes.includes('restore');
    if (restores) this.steps.push(...this.#episodes.copy());
    const parts = episodes.flatMap((episode) => this.#episodes.partsOf(episode));
    const partsPerChange = parts.length / length;
    const kinds = [...required, ...random.some(FAULT_KINDS.slice(0, -1), 30)];
    this.steps.push({ do: 'replicas', count: kinds.includes('freeze') ? 2 : 1 });
    this.steps.push(...this.#changes.setbacks());
    const rotateAt = rotates ? random.below(Math.ceil(length / 2)) : Infinity;
    const due = new Map(required.map((kind, index) => [Math.floor(((index + 0.5) * length) / required.length), kind]));
    const repeatable = kinds.filter((kind) => kind !== 'restartApiServer' && kind !== 'freeze');
    let mendIn = 0;
    for (let index = 0; index < length; index++) {
      const kind =
        due.get(index) ??
        (repeatable.length > 0 && random.chance(mendIn > 0 ? 10 : 45) ? random.pick(repeatable) : undefined);
      while (parts.length > (length - index - 1) * partsPerChange) this.steps.push(...parts.shift()!());
      if (mendIn > 0 && (--mendIn === 0 || kind === 'freeze')) this.steps.push({ do: 'resume' });
      this.#sticky = mendIn > 0;
      this.#rotates = index === rotateAt || (index > rotateAt && random.chance(5));
      // The rolling restarts begin among the faults. What is left of them follows when things settle.
      if (index > rotateAt && random.chance(50))
        this.steps.push({ do: 'nats', action: 'restart', servers: [this.#restarts++ % 3] });
      this.steps.push(...(kind ? this.#fault(kind) : [this.#change()]));
      if (kind === 'kill' || kind === 'delay') mendIn ||= 1 + random.below(4);
      if (kind === 'freeze') mendIn = 3 + random.below(4);
      if (random.chance(60)) this.steps.push({ do: 'pause', ms: random.pick([10, 30, 100, 300, 1000]) });
    }
    this.steps.push(...this.#changes.settle());
    if (restores) this.steps.push(...this.#episodes.restore(), { do: 'settle' });
    if (episodes.includes('prune')) this.steps.push(...this.#episodes.prune(), { do: 'settle' });
  }

  /** Several faults to a change, nearly all of them of the kinds that cost no restart. */
  storm(length: number) {
    const random = this.#random;
    // As in a round, some storms have no restart to make up for a missed wake-up.
    const costly = random.some<FaultKind>(['kill', 'nats'], 60);
    this.steps.push({ do: 'replicas', count: 1 }, ...this.#changes.setbacks());
    this.#rotates = false;
    for (let index = 0; index < length; index++) {
      this.#sticky = random.chance(30);
      this.steps.push(
        this.#trap(),
        this.#trap(),
        random.chance(60) ? this.#answer([409, 409, 429, 500], 3) : this.#trap(),
      );
      const [kind] = [...random.some(costly, 4), ...random.some<FaultKind>(['watches'], 12)];
      this.steps.push(...(kind ? this.#fault(kind) : [this.#change()]));
      if (kind === 'kill') this.steps.push(this.#change(), { do: 'resume' });
      this.steps.push({ do: 'pause', ms: random.pick([10, 30, 100, 300, 600]) });
    }
    this.steps.push(...this.#changes.settle());
  }

  #trap(): Trap {
    const random = this.#random;
    const place = { do: 'trap', nth: 1 + random.below(4) } as const;
    if (random.chance(45)) return { ...place, when: 'after' };
    return { ...place, when: random.pick(['before', 'after']), delayMs: random.pick([50, 200, 500, 1200]) };
  }

  #answer(statuses: (409 | 410 | 429 | 500)[], most: number): Trap {
    return { do: 'answer', status: this.#random.pick(statuses), times: 1 + this.#random.below(most) };
  }

  /** Within a round something else nearly always wakes the account, and hides that its rule did not. */
  lonePlanEdit() {
    const edit = this.#changes.planEdit();
    if (edit) this.steps.push(edit, { do: 'settle' });
  }

  #change() {
    return this.#rotates ? this.#changes.operatorKeys() : this.#changes.next(this.#sticky);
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
        return [this.#answer([409, 410, 429, 500], 6), this.#change()];
      case 'trap':
        return [this.#trap(), this.#change()];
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
}

/** Parts of a watch's path. One cache that lags behind the others is worse than all of them lagging. */
const WATCHED = [
  '',
  'secrets',
  'natsusers',
  'natsaccounts',
  'natsuserrules',
  'natsaccountrules',
  'natsoperators',
  'natsidentityproviders',
  'configmaps',
];

/** Later rounds draw their own. */
const FIRST_EPISODES: Episode[][] = [
  [
    'rotateOnSchedule',
    'withdrawExternal',
    'refuseSecrets',
    'refuseAccountStatus',
    'strip',
    'narrowCeiling',
    'removeGrant',
  ],
  ['restore', 'refuseUserStatus', 'refuseConfigMaps', 'deleteWithHolderStopped'],
  ['deleteWithNatsStopped', 'fill', 'prune'],
];

/** A run of this many changes has had every kind of fault and every episode. */
export const ENOUGH_FOR_ALL = (FIRST_EPISODES.length - 1) * STEPS_PER_ROUND + 1;

/** The first three rounds have every kind of fault between them. Every third, from the first, edits the operator's keys. */
export function schedule(seed: number, changes: number): Step[] {
  const scheduler = new Scheduler(seed);
  const cycle: FaultKind[][] = [
    ['kill', 'nats', 'dropReply', 'trap'],
    ['answer', 'watches', 'freeze'],
    ['delay', 'restartApiServer'],
    ['kill'],
    ['watches', 'delay', 'dropReply'],
    ['kill', 'nats'],
    [],
  ];
  for (let round = 0; round * STEPS_PER_ROUND < changes; round++) {
    const length = Math.min(STEPS_PER_ROUND, changes - round * STEPS_PER_ROUND);
    scheduler.round(length, cycle[round % cycle.length]!, round % 3 === 0, FIRST_EPISODES[round]);
    if (round >= 3) scheduler.lonePlanEdit();
  }
  return scheduler.steps;
}

/** Draws every round's episodes and kinds of fault, and puts a storm of so many changes on either side of each round. */
export function scheduleWithStorms(seed: number, changes: number, storm: number): Step[] {
  const scheduler = new Scheduler(seed);
  const random = new Random(`rounds ${seed}`);
  for (let round = 0; round * STEPS_PER_ROUND < changes; round++) {
    const length = Math.min(STEPS_PER_ROUND, changes - round * STEPS_PER_ROUND);
    scheduler.storm(storm);
    scheduler.round(length, random.shuffled(FAULT_KINDS).slice(0, 2), random.chance(33));
    scheduler.lonePlanEdit();
    scheduler.storm(storm);
  }
  return scheduler.steps;
}
