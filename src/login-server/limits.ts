// What keeps one client, issuer or tenant from using up the login server.
// docs/reference/login-server.md lists the same numbers.
import { Refusal } from './refusal.ts';

export const LIMITS = {
  tokenBytes: 16 * 1024,
  bodyBytes: 32 * 1024,
  requestsPerSecond: 100,
  connections: 4096,
  requestMs: 10_000,
  tokensInFlightPerProvider: 512,
  tokenReviewsPerProvider: 64,
  tokenReviewsPerTenant: 32,
  keysTriedPerToken: 4,
  issuerBytes: 256 * 1024,
  issuerMs: 5000,
  passwordWorkers: 2,
  passwordsWaitingPerNamespace: 16,
  passwordsWaitingPerAddress: 8,
  wrongPasswordBurst: 20,
  wrongPasswordsPerSecond: 2,
  addressFailureBurst: 100,
  addressFailuresPerSecond: 5,
} as const;

/** Refuses at once what would otherwise pile up behind something slow. Each key is counted by itself. */
export class InFlightLimit {
  readonly #most: number;
  readonly #what: string;
  readonly #running = new Map<string, number>();

  constructor(most: number, what: string) {
    this.#most = most;
    this.#what = what;
  }

  async run<T>(work: () => Promise<T>, key = ''): Promise<T> {
    const running = this.#running.get(key) ?? 0;
    if (running >= this.#most) throw new Refusal('busy', `${this.#most} ${this.#what} are in flight`);
    this.#running.set(key, running + 1);
    try {
      return await work();
    } finally {
      const left = this.#running.get(key)! - 1;
      if (left > 0) this.#running.set(key, left);
      else this.#running.delete(key);
    }
  }
}
