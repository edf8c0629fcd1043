// Limits the guessing of passwords. Right ones cost nothing, however many come at once.
import { RateLimit } from '../../common/rate-limit.ts';
import { digest } from '../../issuance/compare.ts';
import { LIMITS } from '../limits.ts';
import { Refusal } from '../refusal.ts';
import type { PasswordAttempt, PasswordPool } from './password-pool.ts';

export class PasswordGuard {
  readonly #pool: PasswordPool;
  readonly #byUser = new RateLimit(LIMITS.wrongPasswordsPerSecond, LIMITS.wrongPasswordBurst);
  readonly #byAddress = new RateLimit(LIMITS.addressFailuresPerSecond, LIMITS.addressFailureBurst);

  constructor(pool: PasswordPool) {
    this.#pool = pool;
  }

  async matches(attempt: PasswordAttempt): Promise<boolean> {
    const { host, lane } = attempt;
    const [user, address] = [digest([host, lane, attempt.user]), `${lane} ${host}`];
    // Before the look-up, or guesses could be tried against the remembered passwords without end.
    if (!this.#byUser.has(user)) throw new Refusal('rate_limited', 'too many wrong passwords from this address');
    const known = this.#pool.known(attempt);
    if (known) {
      const right = await known;
      if (!right) this.#byUser.take(user);
      return right;
    }
    // A refusal from here on stays charged to the user name: it tells that this is not a remembered password.
    this.#byUser.take(user);
    if (!this.#byAddress.take(address)) throw new Refusal('rate_limited', 'too many failed logins from this address');
    const right = await this.#pool.check(attempt).catch((error: unknown) => {
      this.#byAddress.giveBack(address);
      throw error;
    });
    if (right) {
      this.#byUser.giveBack(user);
      this.#byAddress.giveBack(address);
    }
    return right;
  }
}
