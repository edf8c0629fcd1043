// Hands password checks to worker threads. Namespaces take turns, so a flood at one delays another by one check.
import { once } from 'node:events';
import type { Worker } from 'node:worker_threads';
import { LIMITS } from '../limits.ts';
import { Refusal } from '../refusal.ts';
import type { PasswordCheck } from './password-worker.ts';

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
  #busy = 0;

  /** No thread starts before the first password comes. */
  constructor(startWorker: () => Worker) {
    this.#startWorker = startWorker;
  }

  get inFlight(): number {
    return [...this.#lanes.values()].reduce((sum, jobs) => sum + jobs.length, this.#busy);
  }

  check(lane: string, check: PasswordCheck): Promise<boolean> {
    return new Promise((resolve, reject) => {
      const jobs = this.#lanes.get(lane) ?? [];
      if (jobs.length >= LIMITS.passwordsWaitingPerNamespace) {
        throw new Refusal('busy', `${jobs.length} password checks are waiting`);
      }
      this.#lanes.set(lane, [...jobs, { check, resolve, reject }]);
      if (this.#busy < LIMITS.passwordWorkers) void this.#work();
    });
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
