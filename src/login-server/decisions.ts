// The log line and the metrics of each login.
import { Counter, Histogram } from 'prom-client';
import type { Logger } from '../kube/logger.ts';
import type { Metrics } from '../process/metrics.ts';
import { Refusal } from './refusal.ts';

/** What is known of a login. Nothing here is a credential. */
export interface Decision {
  via: 'callout' | 'https';
  host?: string;
  credential?: 'token' | 'password' | 'certificate';
  provider?: string;
  identity?: string;
  /** Its index in `spec.grants`. */
  grant?: number;
  scope?: string;
  userKey?: string;
  expiresAt?: number;
}

export class Decisions {
  readonly #log: Logger;
  readonly #count: Counter;
  readonly #duration: Histogram;

  constructor(log: Logger, { registry }: Metrics) {
    this.#log = log;
    this.#count = new Counter({
      name: 'nats_jwt_logins_total',
      help: 'Logins by their result: granted, or the reason for the refusal',
      labelNames: ['via', 'provider', 'result'],
      registers: [registry],
    });
    this.#duration = new Histogram({
      name: 'nats_jwt_login_duration_seconds',
      help: 'Time to decide a login',
      labelNames: ['via', 'credential'],
      buckets: [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3],
      registers: [registry],
    });
  }

  /** Runs and records one login. Whatever goes wrong in it is a refusal. */
  async decide<T>(decision: Decision, work: () => Promise<T>): Promise<T | Refusal> {
    const started = performance.now();
    let outcome: T | Refusal;
    try {
      outcome = await work();
    } catch (error) {
      if (!(error instanceof Refusal)) this.#log.error({ err: error }, 'a login failed unexpectedly');
      outcome = error instanceof Refusal ? error : new Refusal('internal', 'see the error before this line');
    }
    const { via, provider = '', credential = 'none' } = decision;
    const refusal = outcome instanceof Refusal ? outcome : undefined;
    this.#count.inc({ via, provider, result: refusal?.reason ?? 'granted' });
    this.#duration.observe({ via, credential }, (performance.now() - started) / 1000);
    if (refusal) this.#log.info({ ...decision, reason: refusal.reason, detail: refusal.message }, 'login refused');
    else this.#log.info({ ...decision }, 'login granted');
    return outcome;
  }
}
