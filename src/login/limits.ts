// What keeps one client, issuer or tenant from using up the login server. docs/login.md lists the same numbers.
import { Refusal } from './refusal.ts';

export const LIMITS = {
  tokenBytes: 16 * 1024,
  bodyBytes: 32 * 1024,
  requestsPerSecond: 100,
  connections: 4096,
  requestMs: 10_000,
  tokensInFlightPerProvider: 512,
  tokenReviewsInFlight: 64,
  issuerBytes: 256 * 1024,
  issuerMs: 5000,
  passwordWorkers: 2,
  passwordsWaitingPerNamespace: 16,
  wrongPasswordBurst: 20,
  wrongPasswordsPerSecond: 2,
} as const;

const MOST_BUCKETS = 50_000;

/** A token bucket for each key. When there are too many, the one that was used longest ago is forgotten. */
export class RateLimit {
  readonly #buckets = new Map<string, { tokens: number; at: number }>();
  readonly #perSecond: number;
  readonly #burst: number;

  constructor(perSecond: number, burst: number) {
    this.#perSecond = perSecond;
    this.#burst = burst;
  }

  /** False if the key has nothing left. */
  take(key: string, now = performance.now()): boolean {
    const bucket = this.#buckets.get(key) ?? { tokens: this.#burst, at: now };
    bucket.tokens = Math.min(this.#burst, bucket.tokens + ((now - bucket.at) / 1000) * this.#perSecond);
    bucket.at = now;
    this.#buckets.delete(key);
    if (this.#buckets.size >= MOST_BUCKETS) this.#buckets.delete(this.#buckets.keys().next().value!);
    this.#buckets.set(key, bucket);
    if (bucket.tokens < 1) return false;
    bucket.tokens--;
    return true;
  }

  giveBack(key: string): void {
    const bucket = this.#buckets.get(key);
    if (bucket) bucket.tokens++;
  }
}

/** Refuses at once what would otherwise pile up behind something slow. */
export class InFlightLimit {
  readonly #most: number;
  readonly #what: string;
  #running = 0;

  constructor(most: number, what: string) {
    this.#most = most;
    this.#what = what;
  }

  async run<T>(work: () => Promise<T>): Promise<T> {
    if (this.#running >= this.#most) throw new Refusal('busy', `${this.#most} ${this.#what} are in flight`);
    this.#running++;
    try {
      return await work();
    } finally {
      this.#running--;
    }
  }
}
