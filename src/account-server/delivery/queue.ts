// Runs one job per key at a time, many keys at once, the most urgent first.

/** An edit may carry a revocation, so it overtakes new accounts, which overtake routine checks. */
export const Lane = { edit: 0, fresh: 1, check: 2 } as const;
export type Lane = (typeof Lane)[keyof typeof Lane];

/** Each lane may fill more than the next, so that a burst leaves room for what is more urgent. */
const CAPACITY = [160, 144, 128];

export class KeyQueue {
  readonly #lanes = CAPACITY.map(() => new Set<string>());
  /** For a running key: the lane in which it has to run once more. */
  readonly #running = new Map<string, Lane | undefined>();
  readonly #delayed = new Map<string, { timer: NodeJS.Timeout; due: number }>();
  readonly #run: (key: string, lane: Lane) => Promise<void>;
  readonly #weigh: (key: string) => number;
  #load = 0;
  #paused = true;
  #scheduled = false;

  /** `run` must not reject. `weigh` gives the share of the capacity that a key takes: 1 for an ordinary one. */
  constructor(run: (key: string, lane: Lane) => Promise<void>, weigh: (key: string) => number) {
    this.#run = run;
    this.#weigh = weigh;
  }

  add(key: string, lane: Lane): void {
    if (this.#running.has(key)) {
      this.#running.set(key, Math.min(lane, this.#running.get(key) ?? lane) as Lane);
      return;
    }
    const waiting = this.#lanes.findIndex((keys) => keys.has(key));
    if (waiting !== -1 && waiting <= lane) return;
    this.#lanes[waiting]?.delete(key);
    this.#lanes[lane]!.add(key);
    this.#schedule();
  }

  /** Of two times for one key, the earlier counts. */
  addAfter(key: string, lane: Lane, delayMs: number): void {
    const due = performance.now() + delayMs;
    const earlier = this.#delayed.get(key);
    if (earlier && earlier.due <= due) return;
    clearTimeout(earlier?.timer);
    const timer = setTimeout(() => {
      this.#delayed.delete(key);
      this.add(key, lane);
    }, delayMs).unref();
    this.#delayed.set(key, { timer, due });
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    this.#schedule();
  }

  // Not at once: the caller may be in the middle of several changes that belong together.
  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    queueMicrotask(() => {
      this.#scheduled = false;
      this.#lanes.forEach((keys, lane) => {
        for (const key of keys) {
          if (this.#paused || this.#load >= CAPACITY[lane]!) return;
          keys.delete(key);
          void this.#work(key, lane as Lane);
        }
      });
    });
  }

  async #work(key: string, lane: Lane): Promise<void> {
    const weight = this.#weigh(key);
    this.#load += weight;
    this.#running.set(key, undefined);
    await this.#run(key, lane);
    const again = this.#running.get(key);
    this.#running.delete(key);
    this.#load -= weight;
    if (again !== undefined) this.add(key, again);
    this.#schedule();
  }
}
