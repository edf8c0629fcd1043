// Hands password checks to worker threads. Namespaces take turns, so a flood at one delays another by one check.
import { createHmac, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import type { Worker } from 'node:worker_threads';
import { LIMITS } from '../limits.ts';
import { Refusal } from '../refusal.ts';
import type { PasswordCheck } from './password-worker.ts';

const MOST_REMEMBERED = 10_000;

interface Job {
  check: PasswordCheck;
  resolve(matches: boolean): void;
  reject(error: Error): void;
}

export class PasswordPool {
  readonly #startWorker: () => Worker;
  readonly #idle: Worker[] = [];
  /** In the order of their turns. */
  readonly #lanes = new Map<string, Job[]>();
  readonly #results = new Map<string, Promise<boolean>>();
  readonly #pepper = randomBytes(32);
  #busy = 0;

  /** No thread starts before the first password comes. */
  constructor(startWorker: () => Worker) {
    this.#startWorker = startWorker;
  }

  get inFlight(): number {
    return [...this.#lanes.values()].reduce((sum, jobs) => sum + jobs.length, this.#busy);
  }

  /** Many clients share one password and reconnect together, so equal checks run once and a match is remembered. */
  async check(lane: string, user: string, check: PasswordCheck): Promise<boolean> {
    const jobs = this.#lanes.get(lane) ?? [];
    // Before the look-up, or a full queue would let guesses be tried at no cost.
    if (jobs.length >= LIMITS.passwordsWaitingPerNamespace) {
      throw new Refusal('busy', `${jobs.length} password checks are waiting`);
    }
    const key = createHmac('sha256', this.#pepper)
      .update(JSON.stringify([lane, user, check]))
      .digest('base64');
    const known = this.#results.get(key);
    if (known) return known;
    const result = new Promise<boolean>((resolve, reject) =>
      this.#lanes.set(lane, [...jobs, { check, resolve, reject }]),
    );
    if (this.#results.size >= MOST_REMEMBERED) this.#results.delete(this.#results.keys().next().value!);
    this.#results.set(key, result);
    if (this.#busy < LIMITS.passwordWorkers) void this.#work();
    if (!(await result.catch(() => false))) this.#results.delete(key);
    return result;
  }

  #next(): Job | undefined {
    for (const [lane, [job, ...rest]] of this.#lanes) {
      this.#lanes.delete(lane);
      if (rest.length > 0) this.#lanes.set(lane, rest);
      return job;
    }
    return undefined;
  }

  async #work(): Promise<void> {
    this.#busy++;
    for (let job = this.#next(); job; job = this.#next()) {
      try {
        const worker = this.#idle.pop() ?? this.#startWorker();
        worker.postMessage(job.check);
        const [matches] = (await once(worker, 'message')) as [unknown];
        this.#idle.push(worker);
        job.resolve(matches === true);
      } catch (error) {
        job.reject(error as Error);
      }
    }
    this.#busy--;
  }
}
