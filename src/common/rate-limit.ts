/** A token bucket for each key. Beyond `mostKeys`, the one that was used longest ago is forgotten. */
export class RateLimit {
  readonly #buckets = new Map<string, { tokens: number; at: number }>();
  readonly #perSecond: number;
  readonly #burst: number;
  readonly #mostKeys: number;

  constructor(perSecond: number, burst: number, mostKeys = 50_000) {
    this.#perSecond = perSecond;
    this.#burst = burst;
    this.#mostKeys = mostKeys;
  }

  #refilled(key: string, now: number): { tokens: number } {
    const bucket = this.#buckets.get(key) ?? { tokens: this.#burst, at: now };
    bucket.tokens = Math.min(this.#burst, bucket.tokens + ((now - bucket.at) / 1000) * this.#perSecond);
    bucket.at = now;
    this.#buckets.delete(key);
    if (this.#buckets.size >= this.#mostKeys) this.#buckets.delete(this.#buckets.keys().next().value!);
    this.#buckets.set(key, bucket);
    return bucket;
  }

  /** Whether `take` would succeed. */
  has(key: string, now = performance.now()): boolean {
    return !this.#buckets.has(key) || this.#refilled(key, now).tokens >= 1;
  }

  /** False if the key has nothing left. */
  take(key: string, now = performance.now()): boolean {
    const bucket = this.#refilled(key, now);
    if (bucket.tokens < 1) return false;
    bucket.tokens--;
    return true;
  }

  giveBack(key: string): void {
    const bucket = this.#buckets.get(key);
    if (bucket) bucket.tokens++;
  }
}
