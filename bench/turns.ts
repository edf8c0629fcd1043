// A shared machine can halve its speed from one minute to the next. Work that is compared therefore takes short turns,
// with everything of the other side stopped.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Process } from '../test/testbed/process.ts';

const TURN_MS = 500;

/** By `Date.now()`, which every process shares. */
export interface Span {
  from: number;
  to: number;
}

export interface Outcome extends Span {
  users: number;
  cpuMs: number;
}

export interface Side {
  processes(): (Process | undefined)[];
  /** Called as its first turn begins. */
  run(): Promise<Outcome>;
}

export interface Pace {
  perSecond: number;
  cpuMsEach: number;
}

function paceOf({ from, to, users, cpuMs }: Outcome, turns: Span[]): Pace {
  const ms = turns.reduce((sum, turn) => sum + Math.max(0, Math.min(to, turn.to) - Math.max(from, turn.from)), 0);
  return { perSecond: users / (ms / 1000), cpuMsEach: cpuMs / users };
}

class Runner {
  readonly #turns: Span[] = [];
  #outcome?: Promise<Outcome>;
  ended = false;

  constructor(readonly side: Side) {}

  signal(signal: NodeJS.Signals): void {
    for (const process of this.side.processes()) process?.signal(signal);
  }

  async takeTurn(): Promise<void> {
    const from = Date.now();
    this.signal('SIGCONT');
    this.#outcome ??= this.side.run().finally(() => (this.ended = true));
    await Promise.race([this.#outcome, sleep(TURN_MS)]);
    // An operator that stayed stopped would lose its Lease.
    if (!this.ended) this.signal('SIGSTOP');
    this.#turns.push({ from, to: Date.now() });
  }

  async pace(): Promise<Pace> {
    return paceOf(await this.#outcome!, this.#turns);
  }
}

/** Each side's pace counts its own turns alone. */
export async function inTurns(first: Side, second: Side): Promise<[Pace, Pace]> {
  const runners = [new Runner(first), new Runner(second)] as const;
  try {
    for (const runner of runners) runner.signal('SIGSTOP');
    while (runners.some(({ ended }) => !ended)) {
      for (const runner of runners) if (!runner.ended) await runner.takeTurn();
    }
  } finally {
    for (const runner of runners) runner.signal('SIGCONT');
  }
  return Promise.all([runners[0].pace(), runners[1].pace()]);
}
