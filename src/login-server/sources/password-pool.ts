// Hands password checks to worker threads. Namespaces take turns, so a flood at one delays another by one check.
import { createHmac, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import type { Worker } from 'node:worker_threads';
import { LIMITS } from '../limits.ts';
import { Refusal } from '../refusal.ts';
import type { PasswordCheck } from './password-worker.ts';

const MOST_REMEMBERED = 10_000;

export interface PasswordAttempt {
  /** The namespace of the providers. */
  lane: string;
  tenant: boolean;
  host: string;
  user: string;
  check: PasswordCheck;
}

interface Job extends PasswordAttempt {
  resolve(matches: boolean): void;
  reject(error: Error): void;
}

export class PasswordPool {
  readonly #startWorker: () => Worker;
  readonly #idle: Worker[] = [];
  /** In the order of their turns. */
  readonly #lanes = new Map<string, Job[]>();
  /** The lanes of tenants that have a check running. Each gets one thread at most. */
  readonly #occupied = new Set<string>();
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

  #keyOf({ lane, user, check }: PasswordAttempt): string {
    return createHmac('sha256', this.#pepper)
      .update(JSON.stringify([lane, user, check]))
      .digest('base64');
  }

  /** A remembered match, or an equal check that is under way: many clients share a password and reconnect together. */
  known(attempt: PasswordAttempt): Promise<boolean> | undefined {
    return this.#results.get(this.#keyOf(attempt));
  }

  async check(attempt: PasswordAttempt): Promise<boolean> {
    const { lane, host } = attempt;
    const jobs = this.#lanes.get(lane) ?? [];
    if (jobs.length >= LIMITS.passwordsWaitingPerNamespace) {
      throw new Refusal('busy', `${jobs.length} password checks are waiting`);
    }
    if (jobs.filter((job) => job.host === host).length >= LIMITS.passwordsWaitingPerAddress) {
      throw new Refusal('busy', `${LIMITS.passwordsWaitingPerAddress} password checks from this address are waiting`);
    }
    const key = this.#keyOf(attempt);
    const result = new Promise<boolean>((resolve, reject) =>
      this.#lanes.set(lane, [...jobs, { ...attempt, resolve, reject }]),
    );
    if (this.#results.size >= MOST_REMEMBERED) this.#results.delete(this.#results.keys().next().value!);
    this.#results.set(key, result);
    if (this.#busy < LIMITS.passwordWorkers) void this.#work();
    if (!(await result.catch(() => false))) this.#results.delete(key);
    return result;
  }

  #next(): Job | undefined {
    for (const [lane, [job, ...rest]] of this.#lanes) {
      if (this.#occupied.has(lane)) continue;
      if (job?.tenant) this.#occupied.add(lane);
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
      this.#occupied.delete(job.lane);
    }
    this.#busy--;
  }
}
